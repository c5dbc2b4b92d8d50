"""The spectrum of whole traces, and the spectrum and level of the noise ahead of arrivals."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from distwri.arrays import Array, Reals, safe_ratio
from distwri.records.filters import Filter, causal_filter, running_power
from distwri.records.neighbours import nearest

# Of a trace's peak. Records without noise still hold a simulator's faint precursors.
NOISE_FLOOR = 3e-4
SHORTEST_NOISE = 2.0  # periods ahead of an arrival that give a level by themselves
HIGH_CUT = 2.0  # of the whitened traces, in dominant frequencies; wavelets hold little above it
SAMPLES_PER_PERIOD = 2 * HIGH_CUT  # that are independent in whitened noise


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    """The two-sided power density, in 1/Hz, of a series of variance 1, from 0 Hz to Nyquist."""

    frequencies: Reals
    density: Reals

    def at(self, frequencies: Reals) -> Reals:
        return np.interp(frequencies, self.frequencies, self.density)

    @property
    def dominant_period(self) -> float:
        """From a centroid that favours the peak, so that noise and swell hardly move it."""
        weights = (self.density * np.sqrt(self.frequencies)) ** 2
        return float(weights.sum() / (weights @ self.frequencies))


class SpectrumAverage:
    """A sum of periodograms, in which loud traces count no more than others."""

    def __init__(self, samples: int, interval: float) -> None:
        self.length = 2 * fft.next_fast_len(samples, real=True)
        self.interval = interval
        self.total = np.zeros(self.length // 2 + 1)

    def add(self, traces: Reals, counts: Array, ramps: float = 0.5) -> None:
        """Take `counts` samples of each trace, with a ramp over this share of them at each end."""
        places = (np.arange(traces.shape[1]) + 0.5) / np.maximum(counts, 1)[:, None]
        edges = np.clip(np.minimum(places, 1 - places) / ramps, 0, 1)
        windows = np.sin(0.5 * np.pi * edges) ** 2
        power = np.abs(fft.rfft(traces * windows, self.length)) ** 2
        floors = (NOISE_FLOOR * np.abs(traces).max(axis=1)) ** 2 * np.sum(windows**2, axis=1)
        power += floors[:, None] / 100  # silence counts as white noise
        # Long pieces resolve the low frequencies, so they count for more.
        self.total += safe_ratio(counts**2.0, power.sum(axis=1)) @ power

    def result(self) -> PowerSpectrum:
        """White, if nothing was added."""
        total = self.total if self.total.any() else np.ones_like(self.total)
        total = ndimage.uniform_filter1d(total, 5, mode="mirror")
        total = np.maximum(total, 1e-12 * total.max())
        frequencies = fft.rfftfreq(self.length, self.interval)
        return PowerSpectrum(frequencies, total / (2 * np.trapezoid(total, frequencies)))


def whitening(noise: PowerSpectrum, period: float) -> Filter:
    """A causal filter that makes the noise white in the signal's band and keeps its variance."""
    gains = 1 / np.sqrt(noise.density * (1 + (noise.frequencies * period / HIGH_CUT) ** 8))
    variance = 2 * np.trapezoid(gains**2 * noise.density, noise.frequencies)
    return causal_filter(gains / np.sqrt(variance))


def own_levels(white: Reals, counts: Array, cycle: float) -> Reals:
    """Each whitened trace's noise, from its first `counts` samples; `cycle` samples are a period.

    A trace with little time ahead of its arrival is judged by its quietest stretch.
    """
    ahead = np.arange(white.shape[1]) < counts[:, None]
    power = np.sum(white**2, axis=1, where=ahead) / np.maximum(counts, 1)
    short = counts < SHORTEST_NOISE * cycle
    quietest = running_power(white[short], round(2 * SHORTEST_NOISE * cycle)).min(axis=1)
    power[short] = 2 * quietest  # the least of many windows is about half their mean
    return np.maximum(np.sqrt(power), NOISE_FLOOR * np.abs(white).max(axis=1))


def pooled_levels(levels: Reals, periods: Reals, positions: Reals) -> Reals:
    """Move each level towards its neighbours' by as much as chance could have moved it away.

    `periods` is how long the noise of each was watched.
    """
    measured = periods >= SHORTEST_NOISE
    if not measured.any():
        return levels
    usual = np.median(levels[measured][nearest(positions[measured], positions, 9)], axis=1)
    chance = np.exp(2 / np.sqrt(2 * SAMPLES_PER_PERIOD * np.maximum(periods, SHORTEST_NOISE)))
    highest = levels * chance
    lowest = np.where(measured, levels / chance, 0)  # a quietest stretch may still be coda
    return np.clip(usual, lowest, highest)


def biases(traces: Reals, counts: Array, levels: Reals, steady: float) -> Reals:
    """Each trace's constant offset, or 0 where noise or waves could have left as much.

    It is the mean of the first `counts` samples or of the whole trace, whichever is surer.
    The mean of n samples of noise has a variance of `steady` level² / n.
    """
    samples = traces.shape[1]
    ahead = np.arange(samples) < counts[:, None]
    early = np.sum(traces, axis=1, where=ahead) / np.maximum(counts, 1)
    early_errors = np.where(counts, levels * np.sqrt(steady / np.maximum(counts, 1)), np.inf)
    whole = traces.mean(axis=1)
    # Waves have no mean, but the record's end may cut off as much as one swing's area.
    swings = np.abs(np.cumsum(traces - whole[:, None], axis=1)).max(axis=1)
    whole_errors = np.hypot(levels * np.sqrt(steady / samples), 0.25 * swings / samples)
    means = np.where(early_errors < whole_errors, early, whole)
    return np.where(np.abs(means) > 5 * np.minimum(early_errors, whole_errors), means, 0.0)
