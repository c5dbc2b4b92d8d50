"""Muted, windowed and damped spectra of time records, and the noise in them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distwri.arrays import Array, Flags, Reals
from distwri.errors import InputError
from distwri.job.fourier import line_source_factors
from distwri.job.mutes import Mutes, Unmuted
from distwri.job.survey import Survey
from distwri.records.faults import Fault
from distwri.records.inspection import Inspection, records_of
from distwri.records.shots import Shots, ShotsHere, Watched
from distwri.records.whitened import starts_of

# All in dominant periods.
MUTE_MARGIN = 0.5  # left whole ahead of an onset, since a wavelet starts before it can be seen
MUTE_RAMP = 1.0  # a shorter ramp spreads the noise of the lowest frequencies over the band
END_RAMP = 2.0  # at the end of a window or a record, where the ramp cuts through signal
TOP_RAMP = 0.25  # after a user's top mute, which may lie just ahead of the first arrival


@dataclass(frozen=True, eq=False)
class Spectra:
    """What the records hold at F complex frequencies.

    Attributes:
        data: (F, K, L), complex, with NaN for faulty traces.
        noise: (F, K, L), the root-mean-square modulus that noise alone would give the data.
    """

    data: Array
    noise: Reals


def windowed_spectra(
    survey: Survey,
    inspection: Inspection,
    frequencies: ArrayLike,
    damping: ArrayLike,
    window: float | None = None,
    shots: Shots | None = None,
    mutes: Mutes | None = None,
) -> Spectra:
    """Return ∫ taper(t) (u(t) − bias) exp(iωt − σt) dt, with t counted from the shot.

    Args:
        frequencies: (F,) in Hz.
        damping: σ in 1/s; one number, or one for each frequency.
        window: seconds after the onset that are kept whole; by default, the rest of the record.
        mutes: the user's, which add to the one ahead of the onset.
    """
    records = records_of(survey)
    interval = records.sample_interval
    hertz = np.atleast_1d(np.asarray(frequencies, float))
    sigma = np.broadcast_to(np.asarray(damping, float), hertz.shape)
    if hertz.max() >= 0.5 / interval:
        raise InputError(
            f"records sampled every {interval:g} s hold only frequencies below "
            f"{0.5 / interval:g} Hz, not {hertz.max():g} Hz"
        )
    exponents, density = 2j * np.pi * hertz - sigma, inspection.noise_spectrum.at(hertz)
    period, good = inspection.period, inspection.faults == Fault.NONE
    steps = interval * np.arange(records.shape[2], dtype=np.float64)
    kernel = interval * np.exp(np.outer(steps, exponents))
    energy = np.abs(kernel) ** 2 / interval

    def of_shot(
        samples: Reals, rows: Flags, biases: Reals, starts: Reals, onsets: Reals, *ends: Reals
    ) -> tuple[Array, Reals]:
        """The good traces' spectra, and the noise in them at a level of 1."""
        starts = starts[rows]
        unmuted = Unmuted(*(each[rows] - starts for each in ends)) if ends else None
        places, weights = _tapered_stretch(steps, onsets[rows] - starts, period, window, unmuted)
        traces = weights * (samples[rows, places] - biases[rows, None])
        delayed = np.exp(np.outer(starts, exponents))
        # Real and imaginary parts side by side: half the work of a complex product.
        spectra = (traces @ kernel[places].view(float)).view(complex) * delayed
        return spectra, np.sqrt(weights**2 @ energy[places] * density) * np.abs(delayed)

    data = np.full((len(hertz), *good.shape), np.nan, complex)
    noise = np.full(data.shape, np.nan)
    ends = mutes.at(survey.offsets) if mutes else ()
    by_shot = good, inspection.biases, starts_of(records), inspection.onsets, *ends
    shots = Watched(inspection.cleaned(shots or ShotsHere(records)), "taking spectra")
    for shot, (spectra, spread) in enumerate(shots.each(of_shot, range(len(good)), *by_shot)):
        data[:, shot, good[shot]] = spectra.T
        noise[:, shot, good[shot]] = spread.T * inspection.noise_levels[shot, good[shot]]

    if records.point_to_line is not None:
        complex_hertz = hertz + 1j * sigma / (2 * np.pi)
        factors = line_source_factors(survey.offsets, records.point_to_line, complex_hertz)
        data *= factors
        noise *= np.abs(factors)
    return Spectra(data, noise)


def taper(
    times: Reals,
    onsets: Reals,
    period: float,
    window: float | None = None,
    unmuted: Unmuted | None = None,
) -> Reals:
    """(L, T) weights from 0 to 1 for one gather's (L, T) times and (L,) onsets, in seconds.

    They reach 1 ahead of the onset, and fall after `window` seconds or towards the record's end.
    They are zero outside the `unmuted` times.
    """
    last = times[:, -1] if unmuted is None else np.minimum(times[:, -1], unmuted.last)
    return _ramps(times, *_taper_ends(onsets, last, period, window), period, unmuted)


def _tapered_stretch(
    steps: Reals, onsets: Reals, period: float, window: float | None, unmuted: Unmuted | None
) -> tuple[slice, Reals]:
    """The `taper` for (T,) times that all traces share, on the samples where any is above zero."""
    last = np.minimum(np.full(len(onsets), steps[-1]), np.inf if unmuted is None else unmuted.last)
    starts, ends = _taper_ends(onsets, last, period, window)
    places = slice(*np.searchsorted(steps, [starts.min(initial=np.inf), ends.max(initial=0)]))
    return places, _ramps(steps[places], starts, ends, period, unmuted)


def _taper_ends(
    onsets: Reals, last: Reals, period: float, window: float | None
) -> tuple[Reals, Reals]:
    ends = last if window is None else np.minimum(last, onsets + window + END_RAMP * period)
    return onsets - (MUTE_MARGIN + MUTE_RAMP) * period, ends


def _ramps(
    times: Reals, starts: Reals, ends: Reals, period: float, unmuted: Unmuted | None
) -> Reals:
    rise, fall = MUTE_RAMP * period, END_RAMP * period
    weights = _ramp(times / rise - starts[:, None] / rise)
    weights *= _ramp(ends[:, None] / fall - times / fall)
    if unmuted is not None:
        weights *= _ramp((times - unmuted.first[:, None]) / (TOP_RAMP * period))
    return weights


def _ramp(progress: Reals) -> Reals:
    """From 0 to 1 with no kink at either end. It overwrites `progress`."""
    np.clip(progress, 0, 1, out=progress)
    rest = 1.5 - progress
    rest *= 2
    progress *= progress
    progress *= rest
    return progress
