"""From samples in time to spectra, with the time factor exp(−iωt)."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from distwri.arrays import Array, Reals, real_array
from distwri.errors import InputError

_WINDOWS = 15  # half overlapping, so that each covers an eighth of a trace
_FEWEST_SAMPLES = 64  # with fewer, a window is too short to tell a level from a wave
_CLEAR = 10.0  # median deviations of the levels; white noise gets there once in a million traces
_NEGLIGIBLE = 1e-3  # of the peak; such a bias moves a spectrum by about 1% at most


def complex_frequencies(frequencies: ArrayLike, damping: float = 0.0) -> Array:
    """(ω + iσ) / 2π in Hz, for the damping σ in 1/s. Without damping they stay real."""
    hertz = np.atleast_1d(real_array(frequencies, "frequencies"))
    if hertz.ndim != 1 or not np.isfinite(hertz).all() or not 0 <= damping < np.inf:
        raise InputError("frequencies must be a list of numbers, and the damping not negative")
    return hertz + 1j * damping / (2 * np.pi) if damping else hertz


def fourier_weights(samples: int, interval: float, frequencies: Array) -> Array:
    """(samples, F) weights that take u(t), from t = 0, to ∫ u(t) exp(+iωt) dt."""
    if (highest := np.abs(frequencies.real).max(initial=0)) >= 0.5 / interval:
        raise InputError(
            f"{highest:g} Hz is not below the Nyquist frequency: samples {interval:g} s "
            f"apart hold 0 to {0.5 / interval:g} Hz"
        )
    return interval * np.exp(2j * np.pi * interval * np.outer(np.arange(samples), frequencies))


def transform(traces: Array, weights: Array) -> Array:
    """Turn (traces, samples) into (traces, F), without their bias. A broken trace gives NaN."""
    with np.errstate(invalid="ignore", over="ignore"):
        samples = np.array(traces, float)
        samples -= constant_bias(samples)[:, None]
        spectra = (samples @ weights.view(float)).view(complex)
    spectra[~np.isfinite(spectra)] = np.nan
    return spectra


def constant_bias(traces: Reals) -> Reals:
    """The level that a recorder added to each trace, or zero where none is clearly there.

    A bias shows as the same mean in most windows along a trace. A trace's overall mean would not
    do, since noise or a one-sided pulse has one too.
    """
    count = traces.shape[1]
    if count < _FEWEST_SAMPLES:
        return np.zeros(len(traces))
    levels = traces @ _windows(count).T
    level = np.median(levels, axis=1)
    scatter = np.median(np.abs(levels - level[:, None]), axis=1)
    peak = np.maximum(traces.max(axis=1), -traces.min(axis=1))
    clear = np.abs(level) > np.maximum(_CLEAR * scatter, _NEGLIGIBLE * peak)
    return np.where(clear, level, 0.0)


@lru_cache(maxsize=4)
def _windows(samples: int) -> Reals:
    """(windows, samples) Hann weights, each summing to one."""
    places, windows = np.linspace(-1, _WINDOWS, samples), np.empty((_WINDOWS, samples))
    for centre, window in enumerate(windows):
        window[:] = 1 + np.cos(np.pi * np.clip(places - centre, -1, 1))
        window /= window.sum()
    return windows


def line_source_factors(offsets: Reals, velocity: float, frequencies: Array) -> Array:
    """(F, K, L): the far field of a line source over that of a point source, √(2πr/k) exp(iπ/4)."""
    wavelengths = velocity / frequencies[:, None, None]
    return np.sqrt(1j * offsets * wavelengths)
