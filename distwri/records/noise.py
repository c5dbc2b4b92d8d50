"""The spectrum of whole traces, and that of the noise ahead of arrivals."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from distwri.arrays import Array, Reals, safe_ratio
from distwri.job.records import Records
from distwri.records.filters import Filter, causal_filter

# Of a trace's peak. Records without noise still hold a simulator's faint precursors.
NOISE_FLOOR = 3e-4
HIGH_CUT = 2.0  # of the whitened traces, in dominant frequencies; wavelets hold little above it
LOW_CUT = 0.2  # likewise; below it a drifting baseline would pass for an arrival
SAMPLES_PER_PERIOD = 2 * HIGH_CUT  # that are independent in whitened noise
HIGH_CUT_POWER = 8  # a Butterworth filter of order four
LEAST_LOW_GAIN = 1e-4  # in power, at 0 Hz: a minimum-phase filter can have no zero gain
FAINTEST_WEIGHT = 0.02  # of the largest, in the centroid; a floor of noise can be very wide
SILENCE_BELOW_FLOOR = 100  # in power: the white noise that silence counts as
SMOOTHED_LINES = 5
OPENING = 0.35  # periods that give a record's first level; one sample's hiss would ring as a step
LEAST_DENSITY = 1e-12  # of the largest, so that a spectrum can be divided by


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    """The two-sided power density, in 1/Hz, of a series of variance 1, from 0 Hz to Nyquist."""

    frequencies: Reals
    density: Reals

    def at(self, frequencies: Reals) -> Reals:
        return np.interp(frequencies, self.frequencies, self.density)

    @property
    def dominant_period(self) -> float:
        """In seconds, from a centroid that favours the peak, so that noise hardly moves it."""
        weights = (self.density * np.sqrt(self.frequencies)) ** 2
        weights[weights < FAINTEST_WEIGHT * weights.max()] = 0
        return float(weights.sum() / (weights @ self.frequencies))

    def above_its_floor(self) -> "PowerSpectrum":
        """What is left where hiss is as loud as the waves."""
        density = self.density - 2 * np.median(self.density)
        return PowerSpectrum(self.frequencies, density.clip(0)) if density.max() > 0 else self


def periodogram(
    traces: Reals, counts: Array, ramps: float = 0.5, weights: Reals | float = 1.0
) -> Reals:
    """The sum of the traces' own, in which loud traces count no more than others.

    It takes `counts` samples of each, with a ramp over this share of them at each end.
    """
    lengths, kinds = np.unique(counts, return_inverse=True)
    places = (np.arange(traces.shape[1]) + 0.5) / np.maximum(lengths, 1)[:, None]
    edges = np.clip(np.minimum(places, 1 - places) / ramps, 0, 1)
    windows = np.sin(0.5 * np.pi * edges) ** 2
    spectra = fft.rfft(traces * windows[kinds], _padded(traces.shape[1]))
    power = spectra.real**2 + spectra.imag**2
    floors = (NOISE_FLOOR * np.abs(traces).max(axis=1)) ** 2 * np.sum(windows**2, axis=1)[kinds]
    power += floors[:, None] / SILENCE_BELOW_FLOOR
    # Long pieces resolve the low frequencies, so they count for more.
    return safe_ratio(weights * counts**2.0, power.sum(axis=1)) @ power


def mean_spectrum(periodograms: Iterable[Reals], records: Records) -> PowerSpectrum:
    """Their smoothed average; a white spectrum if there are none."""
    frequencies = fft.rfftfreq(_padded(records.shape[2]), records.sample_interval)
    total = sum(periodograms, np.zeros(len(frequencies)))
    total = total if total.any() else np.ones_like(total)
    total = ndimage.uniform_filter1d(total, SMOOTHED_LINES, mode="mirror")
    total = np.maximum(total, LEAST_DENSITY * total.max())
    return PowerSpectrum(frequencies, total / (2 * np.trapezoid(total, frequencies)))


def _padded(samples: int) -> int:
    return 2 * fft.next_fast_len(samples, real=True)


def whitening(noise: PowerSpectrum, period: float) -> Filter:
    """A causal filter that makes the noise white in the signal's band and keeps its variance."""
    relative = noise.frequencies * period
    low_cut = LEAST_LOW_GAIN + relative**2 / (relative**2 + LOW_CUT**2)
    gains = np.sqrt(low_cut / (1 + (relative / HIGH_CUT) ** HIGH_CUT_POWER) / noise.density)
    variance = 2 * np.trapezoid(gains**2 * noise.density, noise.frequencies)
    cycle = 2 * noise.frequencies[-1] * period  # samples
    return causal_filter(gains / np.sqrt(variance), max(round(OPENING * cycle), 1))
