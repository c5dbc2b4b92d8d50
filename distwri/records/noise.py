"""The spectrum of whole traces, and the spectrum and level of the noise ahead of arrivals."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from distwri.arrays import Array, Reals, safe_ratio
from distwri.records.filters import Filter, causal_filter, running_power

# Of a trace's peak. Records without noise still hold a simulator's faint precursors.
NOISE_FLOOR = 3e-4
SHORTEST_NOISE = 2.0  # periods ahead of an arrival that give a level by themselves


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    """The two-sided power density, in 1/Hz, of a series of variance 1, from 0 Hz to Nyquist."""

    frequencies: Reals
    density: Reals

    def at(self, frequencies: Reals) -> Reals:
        return np.interp(frequencies, self.frequencies, self.density)

    @property
    def dominant_period(self) -> float:
        """From the centroid of the squared density, which a broad floor of noise hardly moves."""
        weights = (self.density * np.sqrt(self.frequencies)) ** 2
        return float(weights.sum() / (weights @ self.frequencies))


class SpectrumAverage:
    """Periodograms of the starts of traces, summed so that loud traces count no more than others."""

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
        power += FLOOR_SHARE * floors[:, None]
        # Long pieces resolve the low frequencies, so they count for more.
        self.total += safe_ratio(counts**2.0, power.sum(axis=1)) @ power

    def result(self) -> PowerSpectrum:
        """White, if nothing was added."""
        total = self.total if self.total.any() else np.ones_like(self.total)
        total = ndimage.uniform_filter1d(total, 5, mode="mirror")
        total = np.maximum(total, 1e-12 * total.max())
        frequencies = fft.rfftfreq(self.length, self.interval)
        return PowerSpectrum(frequencies, total / (2 * np.trapezoid(total, frequencies)))


FLOOR_SHARE = 1e-2
HIGH_CUT = 2.0


def whitening(noise: PowerSpectrum, period: float) -> Filter:
    """A causal filter that makes the noise white in the signal's band and keeps its variance."""
    gains = 1 / np.sqrt(noise.density * (1 + (noise.frequencies * period / HIGH_CUT) ** 8))
    variance = 2 * np.trapezoid(gains**2 * noise.density, noise.frequencies)
    return causal_filter(gains / np.sqrt(variance))


def noise_levels(traces: Reals, counts: Array, cycle: float) -> Reals:
    """Each whitened trace's noise, from its first `counts` samples; `cycle` samples are a period.

    A trace with little time ahead of its arrival is judged by its quietest stretch.
    """
    ahead = np.arange(traces.shape[1]) < counts[:, None]
    early = np.sum(traces**2, axis=1, where=ahead) / np.maximum(counts, 1)
    quiet = 2 * running_power(traces, round(SHORTEST_NOISE * cycle)).min(axis=1)
    power = np.where(counts >= SHORTEST_NOISE * cycle, early, quiet)
    return np.maximum(np.sqrt(power), NOISE_FLOOR * np.abs(traces).max(axis=1))
