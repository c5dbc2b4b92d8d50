"""Time records on the workers, which need no access to their file."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from distwri.arrays import Array, Reals, batches, even_slices
from distwri.cluster.pool import PlacedBlocks, Pool
from distwri.cluster.serial import SerialPool
from distwri.job.job import Job
from distwri.job.records import Records, sample_type, usable_samples
from distwri.records.shots import Result

_KEPT_SHARE = 0.05  # of the workers' memory, which the planner does not count on
_WAVE_BYTES = 2**28  # that pass through the coordinator at a time


@dataclass(frozen=True)
class _Held:
    samples: dict[int, Array]  # by shot

    def close(self) -> None:
        """It holds nothing but memory."""


@dataclass(frozen=True)
class _Unread:
    """Shots that are read only as they are sent, and again if their worker is lost."""

    records: Records
    shots: range

    def __reduce__(self) -> tuple[Any, ...]:
        dtype = sample_type(self.records.traces)
        return _Held, ({n: np.asarray(self.records.traces[n], dtype) for n in self.shots},)

    def close(self) -> None:
        """It holds nothing."""


class ShotsOnWorkers:
    """Shots go out in waves. Those that there is room for stay, and the rest go anew each time."""

    def __init__(self, records: Records, pool: Pool) -> None:
        self._records, self._pool = records, pool
        self._kept: dict[range, PlacedBlocks] = {}
        self._waves: list[range] = []
        self._kept_shots = 0.0  # those below this number stay

    def each(
        self, function: Callable[[int, Reals], Result], shots: Sequence[int]
    ) -> Iterable[Result]:
        for wave in self._waves or self._plan():
            if not (wanted := [shot for shot in shots if shot in wave]):
                continue
            call = partial(_apply, function, frozenset(wanted))
            if wave.stop <= self._kept_shots:
                if wave not in self._kept:
                    self._kept[wave] = self._place(wave)
                yield from self._kept[wave].total(call)
            else:
                with closing(self._place(wave)) as placed:
                    yield from placed.total(call)

    def close(self) -> None:
        while self._kept:
            self._kept.popitem()[1].close()

    def _plan(self) -> list[range]:
        (count, receivers, samples), capacity = self._records.shape, self._pool.capacity()
        shot_bytes = receivers * samples * sample_type(self._records.traces).itemsize
        room = _KEPT_SHARE * capacity.workers * capacity.memory
        self._kept_shots = room / shot_bytes
        at_once = max(int(min(_WAVE_BYTES, room) / shot_bytes), 1)
        self._waves = [range(count)[wave] for wave in batches(count, at_once)]
        return self._waves

    def _place(self, wave: range) -> PlacedBlocks:
        parts = even_slices(len(wave), min(self._pool.capacity().workers, len(wave)))
        return self._pool.place([_Unread(self._records, wave[part]) for part in parts])


@contextmanager
def shots_on(pool: Pool, job: object) -> Iterator[ShotsOnWorkers | None]:
    """A job's time records on the pool's workers; None if there are no records or no workers."""
    if isinstance(pool, SerialPool) or not isinstance(job, Job) or job.survey.records is None:
        yield None
    else:
        with closing(ShotsOnWorkers(job.survey.records, pool)) as shots:
            yield shots


def _apply(
    function: Callable[[int, Reals], Result], wanted: frozenset[int], block: _Held
) -> list[Result]:
    own = ((shot, samples) for shot, samples in block.samples.items() if shot in wanted)
    return [function(shot, usable_samples(samples)) for shot, samples in own]
