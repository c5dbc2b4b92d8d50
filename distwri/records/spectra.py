"""Muted, windowed and damped spectra of time records, and the noise in them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distwri.arrays import Array, Flags, Reals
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


@dataclass(frozen=True, eq=False)
class _Transform:
    """Arrays are (K, L), but for the (F,) `exponents` iω − σ."""

    exponents: Array
    interval: float
    starts: Reals
    good: Flags
    biases: Reals
    onsets: Reals
    period: float
    window: float | None

    def __call__(self, shot: int, samples: Reals) -> tuple[Array, Reals, Reals]:
        """For the good traces: their spectra, their windows' energies, and their delays' decay."""
        good, steps = self.good[shot], self.interval * np.arange(samples.shape[1])
        kernel = self.interval * np.exp(np.outer(steps, self.exponents))
        times = self.starts[shot, good, None] + steps
        weights = taper(times, self.onsets[shot, good], self.period, self.window)
        traces = weights * (samples[good] - self.biases[shot, good, None])
        delayed = np.exp(np.outer(times[:, 0], self.exponents))
        # Real and imaginary parts side by side: half the work of a complex product.
        spectra = (traces @ kernel.view(float)).view(complex) * delayed
        return spectra, weights**2 @ (np.abs(kernel) ** 2 / self.interval), np.abs(delayed)


def windowed_spectra(
    survey: Survey,
    inspection: Inspection,
    frequencies: ArrayLike,
    damping: ArrayLike,
    window: float | None = None,
    onsets: Reals | None = None,
    shots: Shots | None = None,
) -> Spectra:
    """Return ∫ taper(t) (u(t) − bias) exp(iωt − σt) dt, with t counted from the shot.

    Args:
        frequencies: (F,) in Hz.
        damping: σ in 1/s; one number, or one for each frequency.
        window: seconds after the onset that are kept whole; by default, the rest of the record.
        onsets: (K, L) seconds to mute ahead of, in place of the inspection's.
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
    onsets = inspection.onsets if onsets is None else onsets
    transform = _Transform(
        2j * np.pi * hertz - sigma, interval, starts_of(records), inspection.faults == Fault.NONE,
        inspection.biases, onsets, inspection.period, window,
    )  # fmt: skip
    data = np.full((len(hertz), *records.shape[:2]), np.nan, complex)
    noise, density = np.full(data.shape, np.nan), inspection.noise_spectrum.at(hertz)
    found = (shots or ShotsHere(records)).each(transform, range(records.shape[0]))
    for shot, (spectra, energies, delayed) in enumerate(found):
        good = transform.good[shot]
        data[:, shot, good] = spectra.T
        spread = np.sqrt(energies * density) * delayed
        noise[:, shot, good] = spread.T * inspection.noise_levels[shot, good]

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
