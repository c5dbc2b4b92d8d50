"""Work on time records goes shot by shot, so that it can be done wherever the shots are."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.job.records import Records
from distwri.progress import Progress
from distwri.records.hum import Hum

Result = TypeVar("Result")


class Shots(Protocol):
    """A function may be pickled for every worker, so it must hold no records or (K, L) array."""

    def each(
        self, function: Callable[..., Result], shots: Sequence[int], *by_shot: Array
    ) -> Iterable[Result]:
        """For these rising shots, `function` of the (L, T) samples and of each array's row."""

    def share_out(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]
    ) -> Iterable[Result]:
        """`function(*task)` for each task in turn: work that needs no samples."""


@dataclass(frozen=True)
class ShotsHere:
    records: Records

    def each(
        self, function: Callable[..., Result], shots: Sequence[int], *by_shot: Array
    ) -> Iterable[Result]:
        for shot in shots:
            yield function(self.records.gather(shot), *(array[shot] for array in by_shot))

    def share_out(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]
    ) -> Iterable[Result]:
        return (function(*task) for task in tasks)


@dataclass(frozen=True, eq=False)
class Cleaned:
    """Shots without their hum, in which a trace that is not `wanted` was not recorded."""

    shots: Shots
    wanted: Flags  # (K, L)
    hum: Hum | None = None

    def each(
        self, function: Callable[..., Result], shots: Sequence[int], *by_shot: Array
    ) -> Iterable[Result]:
        hum = self.hum

        def of_shot(samples: Reals, wanted: Flags, *rows: Array) -> Result:
            samples = samples if wanted.all() else np.where(wanted[:, None], samples, np.nan)
            return function(samples if hum is None else hum.removed(samples), *rows)

        return self.shots.each(of_shot, shots, self.wanted, *by_shot)

    def share_out(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]
    ) -> Iterable[Result]:
        return self.shots.share_out(function, tasks)


class Watched:
    """Shots whose passes say how far they have come, if the phase takes long."""

    def __init__(self, shots: Shots, phase: str) -> None:
        self._shots, self._progress, self._passes = shots, Progress(phase), 0

    def each(
        self, function: Callable[..., Result], shots: Sequence[int], *by_shot: Array
    ) -> Iterable[Result]:
        self._passes += 1
        things = "shots" if self._passes == 1 else f"shots, in pass {self._passes}"
        results = self._shots.each(function, shots, *by_shot)
        return self._progress.through(results, len(shots), things)

    def share_out(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]
    ) -> Iterable[Result]:
        for result in self._shots.share_out(function, tasks):
            yield result
            self._progress.say(f"comparing neighbours, after pass {self._passes}")
