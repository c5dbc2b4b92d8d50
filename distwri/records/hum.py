"""Mains hum: find its lines, and take them off the traces.

A notch filter would ring ahead of each arrival. A steady sine that is fitted where the trace is
quiet, and then subtracted, leaves the arrival as it was.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy  # its `signal` loads on first use, which takes half a second
from scipy import fft, ndimage

from distwri.arrays import Reals, safe_ratio
from distwri.wording import listed

MAINS = 50.0, 60.0, 50 / 3  # Hz; the last drives railways
HARMONICS = 9
DRIFT = 0.01  # of the frequency, by which a grid or a recorder's clock may be off
FEWEST_CYCLES = 6  # in a record
WINDOW = 2.0  # cycles, over which a trace's local power is taken
PADDING = 8  # times the record's length, so that a line's top is seen
BESIDE = 2.0, 8.0  # spectral resolutions from a line, between which its background lies
PROMINENT = 8.0  # times the background's power
LOUD = 0.15  # of the quiet stretches' power; less disturbs no pick
MINOR = 0.02  # of the hum: a weaker line may be one that the weighting has made
FITS = 3
TRIED = 4  # frequencies for each resolution of the highest line


@dataclass(frozen=True)
class Hum:
    mains: float  # Hz
    harmonics: tuple[int, ...]
    interval: float  # of the samples, in seconds

    @property
    def note(self) -> str:
        lines = listed(f"{self.mains * each:.3g}" for each in self.harmonics)
        return f"The records hold mains hum at {lines} Hz, which is subtracted from each trace."

    def removed(self, samples: Reals) -> Reals:
        """From one shot's (L, T) samples."""
        live = np.ptp(samples, axis=1) > 0
        traces = samples[live] - np.median(samples[live], axis=1, keepdims=True)
        times, cycle = self.interval * np.arange(traces.shape[1]), 1 / (self.mains * self.interval)
        weights = _quietness(traces, cycle)
        phases = 2 * np.pi * np.outer(times, self._lines(traces, weights))
        waves = np.column_stack([np.cos(phases), np.sin(phases), np.ones(len(times))])
        products = (waves[:, :, None] * waves[:, None]).reshape(len(times), -1)
        for _ in range(FITS):
            normal = (weights @ products).reshape(-1, *2 * waves.shape[1:])
            terms = (np.linalg.pinv(normal) @ ((weights * traces) @ waves)[..., None])[..., 0]
            hum = terms[:, :-1] @ waves[:, :-1].T
            weights = _quietness(traces - hum, cycle)
        cleaned = samples.copy()
        cleaned[live] -= hum
        return cleaned

    def _lines(self, traces: Reals, weights: Reals) -> Reals:
        """This shot's own, since the mains drift."""
        nominal = self.mains * np.array(self.harmonics)
        count = 2 * int(TRIED * DRIFT * nominal.max() * self.interval * traces.shape[1]) + 9
        factors, step = np.linspace(1 - DRIFT, 1 + DRIFT, count, retstep=True)
        weighed = safe_ratio(weights * traces, np.sqrt(weights.sum(axis=1, keepdims=True)))
        power = np.zeros(count)
        for line in nominal:
            band = 2 * self.interval * line * factors[[0, -1]]  # in Nyquist frequencies
            spectra = scipy.signal.zoom_fft(weighed, band, count, endpoint=True)
            power += (abs(spectra) ** 2).sum(axis=0)
        best = int(np.argmax(power[1:-1])) + 1
        before, at, after = power[best - 1 : best + 2]
        part = np.clip(safe_ratio(after - before, 2 * (2 * at - before - after)), -1, 1)
        return nominal * (factors[best] + part * step)


def quiet_spectrum(samples: Reals, interval: float) -> Reals:
    """The power of a shot's quiet stretches, in which all its traces count alike."""
    traces = samples[np.ptp(samples, axis=1) > 0]
    traces = traces - np.median(traces, axis=1, keepdims=True)
    traces *= _quietness(traces, 1 / (MAINS[0] * interval)) * np.hanning(traces.shape[1]) ** 0.5
    traces = safe_ratio(traces, np.linalg.norm(traces, axis=1, keepdims=True))
    return (abs(fft.rfft(traces, PADDING * traces.shape[1])) ** 2).sum(axis=0)


def can_hold_hum(samples: int, interval: float) -> bool:
    return samples * interval * MAINS[0] >= FEWEST_CYCLES and 2 * min(MAINS) * interval < 1


def hum_in(spectra: Iterable[Reals], samples: int, interval: float) -> Hum | None:
    """From some shots' `quiet_spectrum`."""
    power, hertz = np.sum(list(spectra), axis=0), fft.rfftfreq(PADDING * samples, interval)
    resolution = 1 / (samples * interval)

    def share(line: float) -> float:
        """Of all the power, if a line stands out there."""
        gaps = np.abs(hertz - line) - DRIFT * line
        beside = (gaps > BESIDE[0] * resolution) & (gaps < BESIDE[1] * resolution)
        sides = [power[beside & side] for side in (hertz < line, hertz > line)]
        if line < FEWEST_CYCLES * resolution or not all(map(len, sides)):
            return 0.0
        top = power[gaps <= resolution / 4].max()
        if top < power[gaps < BESIDE[0] * resolution].max():  # the flank of another line
            return 0.0
        background = max(map(np.median, sides))
        excess = np.sum(power[gaps < BESIDE[0] * resolution] - background)
        return float(excess / power.sum()) if top > PROMINENT * background else 0.0

    found, best = None, LOUD
    for mains in MAINS:
        shares = np.array([share(mains * each) for each in range(1, HARMONICS + 1)])
        # Of two that explain the same lines, the first in the list is the likelier.
        if (total := shares.sum()) > 1.01 * best:
            harmonics = tuple((np.flatnonzero(shares > MINOR * total) + 1).tolist())
            found, best = Hum(mains, harmonics, interval), total
    return found


def _quietness(traces: Reals, cycle: float) -> Reals:
    """One over the local power."""
    power = ndimage.uniform_filter1d(traces**2, max(round(WINDOW * cycle), 1), axis=1)
    return 1 / np.maximum(power, 1e-12 * power.max(axis=1, keepdims=True) + np.finfo(float).tiny)
