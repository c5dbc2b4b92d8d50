"""Muted, windowed and damped spectra of time records, and the noise in them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.job.fourier import line_source_factors
from distwri.job.survey import Survey
from distwri.records.faults import Fault
from distwri.records.inspection import Inspection, records_of
from distwri.records.shots import Shots, ShotsHere
from distwri.records.whitened import starts_of

# All in dominant periods.
MUTE_MARGIN = 0.5  # left whole ahead of an onset, since a wavelet starts before it can be seen
MUTE_RAMP = 1.0  # a shorter ramp spreads the noise of the lowest frequencies over the band
END_RAMP = 2.0  # at the end of a window or a record, where the ramp cuts through signal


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
) -> Spectra:
    """Return ∫ taper(t) (u(t) − bias) exp(iωt − σt) dt, with t counted from the shot.

    Args:
        frequencies: (F,) in Hz.
        damping: σ in 1/s; one number, or one for each frequency.
        window: seconds after the onset that are kept whole; by default, the rest of the record.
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
    # Only these travel to the shots, and not the whole inspection.
    biases, onsets, period = inspection.biases, inspection.onsets, inspection.period
    starts, good = starts_of(records), inspection.faults == Fault.NONE

    def of_shot(shot: int, samples: Reals) -> tuple[Array, Reals]:
        """The good traces' spectra, and the noise in them at a level of 1."""
        rows, steps = good[shot], interval * np.arange(samples.shape[1])
        kernel = interval * np.exp(np.outer(steps, exponents))
        times = starts[shot, rows, None] + steps
        weights = taper(times, onsets[shot, rows], period, window)
        traces = weights * (samples[rows] - biases[shot, rows, None])
        delayed = np.exp(np.outer(times[:, 0], exponents))
        # Real and imaginary parts side by side: half the work of a complex product.
        spectra = (traces @ kernel.view(float)).view(complex) * delayed
        energies = weights**2 @ (np.abs(kernel) ** 2 / interval)
        return spectra, np.sqrt(energies * density) * np.abs(delayed)

    data = np.full((len(hertz), *good.shape), np.nan, complex)
    noise = np.full(data.shape, np.nan)
    found = (shots or ShotsHere(records)).each(of_shot, range(len(good)))
    for shot, (spectra, spread) in enumerate(found):
        data[:, shot, good[shot]] = spectra.T
        noise[:, shot, good[shot]] = spread.T * inspection.noise_levels[shot, good[shot]]

    if records.point_to_line is not None:
        complex_hertz = hertz + 1j * sigma / (2 * np.pi)
        factors = line_source_factors(survey.offsets, records.point_to_line, complex_hertz)
        data, noise = data * factors, noise * np.abs(factors)
    return Spectra(data, noise)


def taper(times: Reals, onsets: Reals, period: float, window: float | None = None) -> Reals:
    """(L, T) weights from 0 to 1 for one gather's (L, T) times and (L,) onsets, in seconds.

    They reach 1 ahead of the onset, and fall after `window` seconds or towards the record's end.
    """
    ends = times[:, -1]
    if window is not None:
        ends = np.minimum(ends, onsets + window + END_RAMP * period)
    starts = onsets - (MUTE_MARGIN + MUTE_RAMP) * period
    rising = (times - starts[:, None]) / (MUTE_RAMP * period)
    falling = (ends[:, None] - times) / (END_RAMP * period)
    return _ramp(rising) * _ramp(falling)


def _ramp(progress: Reals) -> Reals:
    """From 0 to 1 with no kink at either end."""
    progress = np.clip(progress, 0, 1)
    return progress * progress * (3 - 2 * progress)
