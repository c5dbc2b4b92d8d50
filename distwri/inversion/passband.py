"""The band in which a result's traces are predicted, and the filter that leaves only that."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import erfc

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.inversion.dataset import Dataset
from distwri.inversion.synthesis import Band, damped_period, require_few_frequencies
from distwri.job.records import Records
from distwri.records.band import signal_to_noise

# The widths of the flanks, as shares of their edges. The lower one stays clear of 0 Hz.
_LOW_FLANK, _HIGH_FLANK = 0.28, 0.12
_NEGLIGIBLE = 1e-3  # frequencies of which the filter passes less are not solved
_CLEAR = 2.0  # a ratio of signal to noise
_FAINT = 0.03  # of the strongest frequency's amplitude
_FEWEST_CYCLES = 3.0  # of the lowest frequency, in a record


@dataclass(frozen=True)
class Passband:
    """A zero-phase filter that passes 92% at its edges, in Hz. Gaussian flanks do not ring."""

    lowest: float
    highest: float

    @property
    def cycle(self) -> float:
        """Seconds, at the band's middle."""
        return 1 / math.sqrt(self.lowest * self.highest)

    @property
    def reach(self) -> float:
        """Seconds ahead of an arrival, by which the filter's response has died away."""
        return 1 / min(_LOW_FLANK * self.lowest, _HIGH_FLANK * self.highest)

    def response(self, frequencies: Array) -> Array:
        """It is analytic, so at complex frequencies it suits damped traces."""
        rising = erfc((1 - frequencies / self.lowest) / _LOW_FLANK - 1)
        return rising / 2 * self.high_cut(frequencies)

    def high_cut(self, frequencies: Array) -> Array:
        return erfc((frequencies / self.highest - 1) / _HIGH_FLANK - 1) / 2

    def filtered(self, traces: Reals, interval: float) -> Reals:
        """(L, T) samples. They are mirrored at their ends, so that swell makes no step there."""
        samples = traces.shape[1]
        margin = math.ceil(self.reach / interval)
        padded = np.pad(traces, ((0, 0), (margin, margin)), "reflect")
        length = fft.next_fast_len(padded.shape[1], real=True)
        spectra = fft.rfft(padded, length) * self.response(fft.rfftfreq(length, interval))
        return fft.irfft(spectra, length)[:, margin : margin + samples]

    def lines(self, records: Records, carries: Callable[[float], bool]) -> Band:
        """The frequencies that add up to such records, as far as a grid `carries` them."""
        delays, interval, samples = (
            np.asarray(records.delay),
            records.sample_interval,
            records.shape[2],
        )
        if self.highest >= 0.5 / interval:
            raise InputError(
                f"records sampled every {interval:g} s hold only frequencies below "
                f"{0.5 / interval:g} Hz, not {self.highest:g} Hz; choose a lower `band`"
            )
        if not carries(self.highest):
            raise InputError(
                f"the model's grid cannot carry {self.highest:g} Hz; choose a lower `band`"
            )
        length = delays.max() + samples * interval - min(delays.min(), 0)
        damping, period = damped_period(length, self.reach)
        require_few_frequencies(
            math.ceil(self.highest * period), length, samples, "choose a narrower `band`"
        )
        lines = np.arange(0.5 / period, min(2 * self.highest, 0.5 / interval), 1 / period)
        passed = lines[self.response(lines) >= _NEGLIGIBLE]
        return Band(np.array([each for each in passed if carries(each)]), damping, period)


def usual_passband(
    dataset: Dataset, inverted: tuple[float, float], is_accurate: Callable[[float], bool]
) -> Passband:
    """The inverted band, widened as far as the signal is clear and the grid accurate."""
    survey, records = dataset.job.survey, dataset.job.survey.records
    assert records is not None
    found = signal_to_noise(survey, dataset.inspection, dataset.shots)
    hertz, allowed = found.frequencies, dataset.job.band or (0.0, math.inf)
    interval = records.sample_interval
    useful = (found.ratios >= _CLEAR) & (found.signal >= _FAINT * found.signal.max())
    useful &= hertz >= max(allowed[0], _FEWEST_CYCLES / (interval * records.shape[2]))
    useful &= hertz <= min(allowed[1], 0.5 / interval / (1 + 3 * _HIGH_FLANK))
    lowest, highest = inverted
    for line in np.flatnonzero(hertz < lowest)[::-1]:
        if not useful[line]:
            break
        lowest = hertz[line]
    for line in np.flatnonzero(hertz > highest):
        if not (useful[line] and is_accurate(hertz[line])):
            break
        highest = hertz[line]
    return Passband(float(lowest), float(highest))
