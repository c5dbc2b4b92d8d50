"""One shot's live traces at a time, made ready for measuring."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.job.records import Records
from distwri.records.filters import Filter
from distwri.records.patches import Patches
from distwri.records.shots import Result


@dataclass(frozen=True, eq=False)
class Gather:
    """N traces of one shot.

    Attributes:
        traces: (N, T), less their (N,) `medians`.
        cycle: samples in a period.
        whiten: the filter that makes their noise white.
    """

    traces: Reals
    medians: Reals
    cycle: float
    whiten: Filter

    @cached_property
    def white(self) -> Reals:
        return self.whiten(self.traces)


@dataclass(frozen=True, eq=False)
class WhitenedRecords:
    """Records with the filter that whitens their noise, and their dominant period in seconds."""

    records: Records
    patches: Patches
    medians: Reals  # (K, L), of the traces
    whiten: Filter
    period: float

    @property
    def cycle(self) -> float:
        """Samples in a period."""
        return self.period / self.records.sample_interval

    def measure(
        self, function: Callable[..., Result], wanted: Flags, *by_trace: Array
    ) -> Iterator[tuple[tuple[int, Array], Result]]:
        """Shot by shot, `function` of the (K, L) wanted traces and of their part of each array.

        Each result comes with the index of those traces in a (K, L) array.
        """
        cycle, whiten = self.cycle, self.whiten

        def of_shot(samples: Reals, chosen: Flags, medians: Reals, *rows: Array) -> Result:
            gather = Gather(samples[chosen] - medians[chosen, None], medians[chosen], cycle, whiten)
            return function(gather, *(row[chosen] for row in rows))

        shots = np.flatnonzero(wanted.any(axis=1)).tolist()
        results = self.patches.shots.each(of_shot, shots, wanted, self.medians, *by_trace)
        for shot, result in zip(shots, results, strict=True):
            yield (shot, np.flatnonzero(wanted[shot])), result


def samples_before(records: Records, times: Reals) -> Array:
    """How many samples of each trace precede these (K, L) times."""
    counts = np.ceil((times - starts_of(records)) / records.sample_interval)
    return np.clip(counts, 0, records.shape[2]).astype(np.int32)


def starts_of(records: Records) -> Reals:
    """(K, L) seconds from the shot to each trace's first sample."""
    return np.broadcast_to(records.delay, records.shape[:2])


def some_of(flags: Flags, count: int) -> Flags:
    """At most `count` of the flagged traces, from all over the survey; the same ones each time."""
    chosen = np.zeros(flags.shape, bool)
    chosen.flat[np.random.default_rng(0).permutation(np.flatnonzero(flags))[:count]] = True
    return chosen
