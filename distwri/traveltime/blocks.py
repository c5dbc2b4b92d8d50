"""The marches of a survey, cut into blocks that live on the workers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import numpy as np

from distwri.arrays import Array, Reals, even_slices
from distwri.errors import InputError
from distwri.physics.grid import Grid
from distwri.traveltime.coarsening import marching_grid
from distwri.traveltime.eikonal import Arrivals
from distwri.traveltime.picks import Picks

# A block keeps so much of its marches for each of its last two models, and marches the rest again.
KEPT_BYTES = 2**28
_MARCH_BYTES = 128  # for each node, while a march is under way; half of that is kept

Total = Callable[[Callable[[Any], Any]], Any]


@dataclass(frozen=True, eq=False)
class Gather:
    """The traces that share one end, from which the march starts."""

    origin: Reals
    ends: Reals  # (count, axes)
    traces: Array  # flat indices into (shots, channels)


class Marches:
    """Some gathers. Every call brings its slowness, so a block can be rebuilt at any time."""

    def __init__(self, grid: Grid, gathers: list[Gather], budget: int = KEPT_BYTES) -> None:
        self._grid, self._gathers, self._budget = grid, gathers, budget
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Marches, (self._grid, self._gathers, self._budget)

    @property
    def most_bytes(self) -> int:
        one = _MARCH_BYTES * self._grid.size
        return one + 2 * min(self._budget, len(self._gathers) * one // 2)

    def close(self) -> None:
        self._kept: dict[bytes, dict[int, Arrivals]] = {}  # by slowness, the latest last

    def times(self, slowness: Reals, change: Reals) -> list[tuple[Array, Reals, Reals]]:
        """For each gather its traces, their times, and J times the change."""
        marches = self._marches(slowness)
        return [(traces, march.times, march.forward(change)) for traces, march in marches]

    def adjoint(self, slowness: Reals, values: Reals) -> Reals:
        """Jᵀ times one value for each trace of the survey."""
        result = np.zeros(self._grid.size)
        for traces, march in self._marches(slowness):
            result += march.adjoint(values[traces])
        return result

    def normal(self, slowness: Reals, weights: Reals, change: Reals) -> Reals:
        """Jᵀ W J times the change, with one weight for each trace of the survey."""
        result = np.zeros(self._grid.size)
        for traces, march in self._marches(slowness):
            result += march.adjoint(weights[traces] * march.forward(change))
        return result

    def _marches(self, slowness: Reals) -> Iterator[tuple[Array, Arrivals]]:
        key = slowness.tobytes()
        kept = self._kept.pop(key, {})
        for older in list(self._kept)[:-1]:  # of the other models, only the latest stays
            del self._kept[older]
        self._kept[key] = kept
        room = self._budget - sum(march.nbytes for march in kept.values())
        for number, gather in enumerate(self._gathers):
            march = kept.get(number)
            if march is None:
                march = Arrivals(self._grid, slowness, gather.origin, gather.ends)
                if march.nbytes <= room:
                    kept[number] = march
                    room -= march.nbytes
            yield gather.traces, march


def blocks_of(picks: Picks, grid: Grid, parts: int) -> list[Marches]:
    """Cut the survey into at most `parts` blocks. `grid` is the model's."""
    coarse = marching_grid(picks, grid)
    traces = np.flatnonzero(np.isfinite(picks.offsets))
    sources, receivers = (side.reshape(-1, len(grid.shape))[traces] for side in picks.ends)
    if not len(traces) or not (grid.contains(sources) and grid.contains(receivers)):
        raise InputError("the picks need sources and receivers that all lie inside the model")
    # By reciprocity either end will do, so march from the side that has fewer places.
    by_source = np.unique(sources, axis=0, return_inverse=True)
    by_receiver = np.unique(receivers, axis=0, return_inverse=True)
    if len(by_source[0]) <= len(by_receiver[0]):
        (origins, owners), ends = by_source, receivers
    else:
        (origins, owners), ends = by_receiver, sources
    owners = owners.ravel()
    members = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    gathers = [
        Gather(origin, ends[rows], traces[rows])
        for origin, rows in zip(origins, members, strict=True)
    ]
    cuts = even_slices(len(gathers), max(1, min(parts, len(gathers))))
    return [Marches(coarse, gathers[cut]) for cut in cuts]


@dataclass(frozen=True, eq=False)
class Rays:
    """All the blocks at one slowness on the marching grid. Each method is one round trip."""

    total: Total
    slowness: Reals
    shape: tuple[int, ...]  # (shots, channels)

    def times(self, change: Reals) -> tuple[Reals, Reals]:
        """The times, and J times the change; NaN where a shot has no such channel."""
        times, slopes = np.full(self.shape, np.nan), np.full(self.shape, np.nan)
        for traces, *parts in self.total(methodcaller("times", self.slowness, change)):
            times.flat[traces], slopes.flat[traces] = parts
        return times, slopes

    def adjoint(self, values: Reals) -> Reals:
        return self.total(methodcaller("adjoint", self.slowness, values.ravel()))

    def normal(self, weights: Reals, change: Reals) -> Reals:
        return self.total(methodcaller("normal", self.slowness, weights.ravel(), change))
