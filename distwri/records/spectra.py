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
    onsets: Reals | None = None,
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
    exponents = 2j * np.pi * hertz - sigma
    kernel = interval * np.exp(np.outer(interval * np.arange(records.shape[2]), exponents))
    kernel_energy = np.abs(kernel) ** 2 / interval
    density = inspection.noise_spectrum.at(hertz)

    data = np.full((len(hertz), *records.shape[:2]), np.nan, complex)
    noise = np.full(data.shape, np.nan)
    for shot, faults in enumerate(inspection.faults):
        good = faults == Fault.NONE
        times = records.times(shot)[good]
        weights = taper(times, onsets[shot, good], inspection.period, window)
        traces = weights * (records.gather(shot)[good] - inspection.biases[shot, good, None])
        delayed = np.exp(np.outer(times[:, 0], exponents))
        # Real and imaginary parts side by side: half the work of a complex product.
        data[:, shot, good] = ((traces @ kernel.view(float)).view(complex) * delayed).T
        spread = np.sqrt(weights**2 @ kernel_energy * density) * np.abs(delayed)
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
