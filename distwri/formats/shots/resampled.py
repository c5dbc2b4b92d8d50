"""Bring traces with different sample intervals to one."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from distwri.arrays import Array, Reals, Sparse
from distwri.errors import InputError
from distwri.formats.options import ReadingOptions
from distwri.formats.shots.trace_file import Headers, TraceFile
from distwri.job.fourier import constant_bias
from distwri.wording import counted

log = logging.getLogger(__name__)

# A windowed sinc, in the longer of the two intervals. It passes all below 0.8 of that interval's
# Nyquist frequency, and leaves a ten-thousandth of what lies above the frequency itself.
_REACH = 26
_CUTOFF = 0.9
_KAISER = 8.0
_MOST_RATIO = 64  # of two intervals; a larger one is a mistake
_SAME = 0.1  # samples, by which two intervals may drift apart along a trace and be one
_ROUNDING = 1e-6  # samples


def at_one_interval(
    files: Sequence[TraceFile], intervals: Sequence[float]
) -> tuple[tuple[TraceFile, ...], float]:
    """The files at the interval that most of their traces have, and that interval."""
    traces: Counter[float] = Counter()
    for file, interval in zip(files, intervals, strict=True):
        traces[interval] += file.count
    usual = max(traces, key=lambda interval: (traces[interval], interval))
    _require_alike(list(traces))
    intervals = [
        usual if abs(interval / usual - 1) * file.samples < _SAME else interval
        for file, interval in zip(files, intervals, strict=True)
    ]
    if others := sum(interval != usual for interval in intervals):
        log.info("resampled %s to the others' interval of %g s", counted(others, "file"), usual)
    return tuple(
        file if interval == usual else Resampled(file, interval, usual)
        for file, interval in zip(files, intervals, strict=True)
    ), usual


def with_one_interval(file: TraceFile, intervals: Reals | float) -> tuple[TraceFile, float]:
    """Likewise for one file, whose traces may have an interval each."""
    if not isinstance(intervals, np.ndarray):
        return file, intervals
    distinct, counts = np.unique(intervals, return_counts=True)
    _require_alike(distinct.tolist())
    usual = float(distinct[counts == counts.max()][-1])
    others = counted(int(counts.sum() - counts.max()), "trace")
    log.info("resampled %s to the others' interval of %g s", others, usual)
    return _Mixed(file, intervals, usual), usual


def _require_alike(intervals: Sequence[float]) -> None:
    if max(intervals) > _MOST_RATIO * min(intervals):
        raise InputError(
            f"the headers give sample intervals from {min(intervals):g} to {max(intervals):g} s, "
            "too unlike to be resampled; leave out the odd records, or set `sample_interval`"
        )


@dataclass(frozen=True, eq=False)
class Resampled:
    """A `TraceFile` at another interval. Its first sample keeps its time."""

    file: TraceFile
    own_interval: float  # s
    interval: float
    dtype = np.dtype(float)

    @property
    def count(self) -> int:
        return self.file.count

    @property
    def samples(self) -> int:
        return int((self.file.samples - 1) * self.own_interval / self.interval + _ROUNDING) + 1

    def headers(self, options: ReadingOptions) -> Headers:
        return replace(self.file.headers(options), interval=self.interval)

    def read(self, traces: Array) -> Array:
        weights = _weights(self.file.samples, self.samples, self.interval / self.own_interval)
        return (weights @ self.file.read(traces).T).T


@dataclass(frozen=True, eq=False)
class _Mixed:
    """A `TraceFile` whose traces have several intervals, at one of them."""

    file: TraceFile
    own_intervals: Reals
    interval: float
    dtype = np.dtype(float)

    @property
    def count(self) -> int:
        return self.file.count

    @cached_property
    def samples(self) -> int:
        return Resampled(self.file, self.own_intervals.max(), self.interval).samples

    def headers(self, options: ReadingOptions) -> Headers:
        return replace(self.file.headers(options), interval=self.interval)

    def read(self, traces: Array) -> Array:
        values, intervals = np.empty((len(traces), self.samples)), self.own_intervals[traces]
        for own in np.unique(intervals):
            file = self.file if own == self.interval else Resampled(self.file, own, self.interval)
            rows = intervals == own
            values[rows, : file.samples] = samples = file.read(traces[rows])
            with np.errstate(all="ignore"):
                values[rows, file.samples :] = constant_bias(samples.astype(float))[:, None]
        return values


def _weights(old: int, new: int, step: float) -> Sparse:
    """(new, old), for new samples that lie `step` old ones apart. It shifts no phase."""
    width, places = max(step, 1.0), step * np.arange(new)[:, None]
    reach = min(int(_REACH * width) + 1, old)
    taps = places.astype(int) + np.arange(-reach, reach + 1)
    lags = (taps - places) / width
    window = special.i0(_KAISER * np.sqrt(np.maximum(1 - (lags / _REACH) ** 2, 0))) - 1
    weights = np.sinc(_CUTOFF * lags) * window
    weights /= weights.sum(axis=1, keepdims=True)
    # Beyond its ends a trace keeps its last value, so that a recorder's bias makes no step.
    rows, columns = np.arange(new).repeat(taps.shape[1]), taps.clip(0, old - 1).ravel()
    return sparse.csr_array((weights.ravel(), (rows, columns)), (new, old))
