"""Causal filters, which move no energy ahead of an arrival; running sums, and medians."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from distwri.arrays import Reals

Filter = Callable[[Reals], Reals]


def causal_filter(gains: Reals, opening: int = 1) -> Filter:
    """The minimum-phase filter with these gains, which run evenly from 0 Hz to Nyquist.

    It is found by Kolmogorov's method: the cepstrum is folded onto its causal half.
    Ahead of a trace it assumes the mean of the `opening` samples.
    """
    cepstrum = fft.irfft(np.log(gains))
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    response = fft.irfft(np.exp(fft.rfft(cepstrum)))[:half]

    def apply(traces: Reals) -> Reals:
        # A record starts in the midst of noise. Continued backwards, it has no step to ring at.
        samples = traces.shape[1]
        lead = min(samples - 1, half) // 4
        # What wraps around may spoil the lead, which is dropped.
        length = fft.next_fast_len(samples + half, real=True)
        padded = np.zeros((len(traces), length))
        padded[:, :lead] = traces[:, :opening].mean(axis=1, keepdims=True)
        padded[:, lead : lead + samples] = traces
        spectra = fft.rfft(padded)
        spectra *= fft.rfft(response, length)
        filtered = fft.irfft(spectra, length)
        return filtered[:, lead : lead + samples]

    return apply


def running_power(traces: Reals, width: int) -> Reals:
    """The mean square of the `width` samples that start at each sample."""
    power = ndimage.uniform_filter1d(traces**2, width, axis=1, origin=-(width // 2))
    return np.maximum(power, 0)


def medians_of(rows: Reals) -> Reals:
    """For rows without NaN. Sorting is several times as fast as NumPy's own median."""
    ranked, count = np.sort(rows, axis=1), rows.shape[1]
    return (ranked[:, (count - 1) // 2] + ranked[:, count // 2]) / 2
