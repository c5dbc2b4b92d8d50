"""Time records on the workers. Of n workers, each owns every n-th shot.

A worker reads its shots from their files if it sees the same as the coordinator does. Otherwise it
says that it lacks them, is sent them, and keeps them. Nothing else is remembered of who holds what,
so the shots of a lost worker reach the others in the same way.
"""

import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from distwri.arrays import Array, batches, digest
from distwri.cluster.pool import PlacedBlocks, Pool
from distwri.cluster.serial import SerialPool
from distwri.errors import InputError
from distwri.formats.gathers import is_remote, reference_to
from distwri.inversion.shot_cache import ShotCache, cache_named
from distwri.job.job import Job
from distwri.job.records import Gathers, Records, sample_type, usable_samples
from distwri.records.shots import Result

_KEPT_SHARE = 0.05  # of a worker's memory, which the planner does not count on
_ROUND_BYTES = 2**27  # of samples for each worker in one call, and that are sent in one call


@dataclass(frozen=True)
class _Files:
    """Where a worker may find some shots, and how it knows them for the coordinator's."""

    reference: bytes  # to gathers: the samples for the check, and then the shots
    digests: tuple[str, ...]  # of those samples

    def opened(self, cache: ShotCache) -> Gathers | None:
        if cache.sees_files is False:
            return None
        try:
            gathers: Gathers = pickle.loads(self.reference)
            if cache.sees_files is None:
                cache.sees_files = _digests(gathers, range(len(self.digests))) == self.digests
        except Exception:  # a user's own kind of array may fail in any way
            cache.sees_files = False
        return gathers if cache.sees_files else None


@dataclass(frozen=True)
class _Unread:
    """Arrives as a dict of samples by shot. They are read only as they are sent."""

    traces: Gathers
    shots: list[int]
    dtype: np.dtype

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, ({shot: np.asarray(self.traces[shot], self.dtype) for shot in self.shots},)


@dataclass
class _Share:
    """One worker's part of a call."""

    name: str
    room: float
    shots: list[int]
    rows: list[Array]  # each with one for each of those shots
    files: _Files | None
    sent: Any
    cache: ShotCache | None = field(default=None, init=False)

    def results(self, function: Callable[..., Result]) -> list[tuple[int, Result]]:
        """Of the shots that can be had here."""
        self.cache = cache_named(self.name, self.room)
        return [
            (shot, function(usable_samples(samples), *(each[place] for each in self.rows)))
            for place, shot in enumerate(self.shots)
            if (samples := self._samples(self.cache, place, shot)) is not None
        ]

    def close(self) -> None:
        self.cache = None

    def _samples(self, cache: ShotCache, place: int, shot: int) -> Array | None:
        if (samples := cache.get(shot)) is not None:
            return samples
        if shot in self.sent:
            cache.keep(shot, self.sent[shot], spill=True)
            return self.sent[shot]
        if self.files is None or self._gathers is None:
            return None
        try:
            samples = np.asarray(self._gathers[len(self.files.digests) + place])
        except (InputError, OSError):  # if the file is at fault, the coordinator will say so
            return None
        cache.keep(shot, samples, spill=is_remote(self.files.reference))
        return samples

    @cached_property
    def _gathers(self) -> Gathers | None:
        assert self.files is not None and self.cache is not None
        return self.files.opened(self.cache)


@dataclass(frozen=True)
class _Task:
    arguments: tuple[Any, ...]

    def close(self) -> None:
        """It holds nothing but memory."""


class ShotsOnWorkers:
    def __init__(self, records: Records, pool: Pool) -> None:
        self._records, self._pool, self._name = records, pool, uuid.uuid4().hex
        self._latest: PlacedBlocks | None = None  # its blocks keep the workers' caches alive
        self.shots_sent = 0

    def each(
        self, function: Callable[..., Result], shots: Sequence[int], *by_shot: Array
    ) -> Iterator[Result]:
        _, receivers, samples = self._records.shape
        at_once = max(_ROUND_BYTES // (receivers * samples * self._dtype.itemsize), 1)
        for part in batches(len(shots), at_once * self._pool.capacity().workers):
            found = self._call(function, shots[part], by_shot, send=False)
            lacking = [shot for shot in shots[part] if shot not in found]
            for wave in batches(len(lacking), at_once):
                found |= self._call(function, lacking[wave], by_shot, send=True)
            self.shots_sent += len(lacking)
            yield from (found.pop(shot) for shot in shots[part])

    def share_out(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]
    ) -> Iterator[Result]:
        blocks = map(_Task, tasks)
        while wave := list(islice(blocks, self._pool.capacity().workers)):
            with closing(self._pool.place(wave)) as placed:
                yield from placed.total(lambda task: [function(*task.arguments)])

    def close(self) -> None:
        if self._latest is not None:
            self._latest.close()
        self._latest = None

    def _call(
        self,
        function: Callable[..., Result],
        shots: Sequence[int],
        by_shot: Sequence[Array],
        send: bool,
    ) -> dict[int, Result]:
        capacity, shares = self._pool.capacity(), []
        owned: list[list[int]] = [[] for _ in range(capacity.workers)]
        for shot in shots:
            owned[shot % len(owned)].append(shot)
        for own in owned:
            rows = [array[own] for array in by_shot]
            files = None if send else self._files(own)
            sent = _Unread(self._records.traces, own if send else [], self._dtype)
            shares.append(_Share(self._name, _KEPT_SHARE * capacity.memory, own, rows, files, sent))
        placed = self._pool.place(shares)
        try:
            return dict(placed.total(partial(_Share.results, function=function)))
        finally:
            self.close()
            self._latest = placed

    def _files(self, shots: list[int]) -> _Files | None:
        reference = reference_to(self._records.traces, [*self._checked, *shots])
        return None if reference is None else _Files(reference, tuple(self._checked.values()))

    @cached_property
    def _checked(self) -> dict[int, str]:
        """A file shows a change by its stamp, but a Zarr array has none."""
        ends = sorted({0, self._records.shape[0] - 1})
        return dict(zip(ends, _digests(self._records.traces, ends), strict=True))

    @cached_property
    def _dtype(self) -> np.dtype:
        return sample_type(self._records.traces)


@contextmanager
def shots_on(pool: Pool, job: object) -> Iterator[ShotsOnWorkers | None]:
    """A job's time records on the pool's workers; None if there are no records or no workers."""
    if isinstance(pool, SerialPool) or not isinstance(job, Job) or job.survey.records is None:
        yield None
    else:
        with closing(ShotsOnWorkers(job.survey.records, pool)) as shots:
            yield shots


def _digests(gathers: Gathers, shots: Iterable[int]) -> tuple[str, ...]:
    return tuple(digest(usable_samples(gathers[shot])) for shot in shots)
