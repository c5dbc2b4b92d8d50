"""One shot's live traces at a time, made ready for measuring."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.job.records import Records
from distwri.records.faults import centred
from distwri.records.filters import Filter


@dataclass(frozen=True, eq=False)
class Gather:
    """N traces of one shot.

    Attributes:
        place: the index of these traces in a (K, L) array.
        traces: (N, T), less their (N,) `medians`.
        whiten: the filter that makes their noise white.
    """

    place: tuple[int, Array]
    traces: Reals
    medians: Reals
    whiten: Filter

    @cached_property
    def white(self) -> Reals:
        return self.whiten(self.traces)


@dataclass(frozen=True, eq=False)
class WhitenedRecords:
    """Records with the filter that whitens their noise, and their dominant period in seconds."""

    records: Records
    whiten: Filter
    period: float

    @property
    def cycle(self) -> float:
        """Samples in a period."""
        return self.period / self.records.sample_interval

    def gathers(self, wanted: Flags) -> Iterator[Gather]:
        """The (K, L) wanted traces, shot by shot."""
        for shot in np.flatnonzero(wanted.any(axis=1)).tolist():
            rows = np.flatnonzero(wanted[shot])
            traces, medians, _ = centred(self.records.gather(shot)[rows])
            yield Gather((shot, rows), traces, medians, self.whiten)


def samples_before(records: Records, times: Reals) -> Array:
    """How many samples of each trace precede these (K, L) times."""
    counts = np.ceil((times - starts_of(records)) / records.sample_interval)
    return np.clip(counts, 0, records.shape[2]).astype(int)


def starts_of(records: Records) -> Reals:
    """(K, L) seconds from the shot to each trace's first sample."""
    return np.broadcast_to(records.delay, records.shape[:2])


def some_of(flags: Flags, count: int) -> Flags:
    """At most `count` of the flagged traces, from all over the survey; the same ones each time."""
    chosen = np.zeros(flags.shape, bool)
    chosen.flat[np.random.default_rng(0).permutation(np.flatnonzero(flags))[:count]] = True
    return chosen
