"""The marches of a survey, cut into blocks that live on the workers."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from operator import methodcaller
from typing import Any

import numpy as np

from distwri.arrays import Array, Reals
from distwri.physics.anisotropy import Anisotropy
from distwri.physics.grid import Grid
from distwri.traveltime.box_sums import BoxSum, Term
from distwri.traveltime.coarsening import marching_grid
from distwri.traveltime.eikonal import Arrivals, Box, box_around, shape_of
from distwri.traveltime.picks import Gather, Picks

# A block keeps so much of its marches for each of its last two models, and marches the rest again.
KEPT_BYTES = 2**28
KEPT_SHARE = 1 / 8  # of its worker's memory, if that is more
_MARCH_BYTES, _MOST_KEPT_BYTES = 128, 40  # for each node, while a march is under way and after it

Total = Callable[[Callable[[Any], Any]], Any]


@dataclass(frozen=True, eq=False)
class Speeds:
    """A model on the marching grid, flat. The slowness is along the axis of any anisotropy."""

    slowness: Reals
    anisotropy: Anisotropy | None = None

    def key(self) -> bytes:
        rock = self.anisotropy
        others = () if rock is None else (rock.epsilon, rock.delta, rock.tilt)
        return b"".join(each.tobytes() for each in (self.slowness, *others) if each is not None)


class Marches:
    """Some gathers. Any call can bring all that it needs, so a block can be rebuilt at any time."""

    def __init__(self, grid: Grid, gathers: list[Gather], budget: int = KEPT_BYTES) -> None:
        self._grid, self._gathers, self._budget = grid, gathers, budget
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Marches, (self._grid, self._gathers, self._budget)

    @property
    def most_bytes(self) -> int:
        nodes = [math.prod(shape_of(box)) for box in self._boxes]
        return _MARCH_BYTES * max(nodes) + 2 * min(self._budget, _MOST_KEPT_BYTES * sum(nodes))

    def close(self) -> None:
        self._kept: dict[bytes, dict[int, Arrivals]] = {}  # by model, the latest last
        self._weighed: tuple[bytes, Speeds, Reals] | None = None  # key, model and weights

    def times(self, speeds: Speeds, change: Reals, keep: bool) -> list[tuple[Array, Reals, Reals]]:
        """The traces, their times, and J times the change. Without `keep`, all is freed."""
        marches = self._marches(speeds, self._budget if keep else 0)
        found = [(each.traces, march.times, march.forward(change)) for each, march in marches]
        if not keep:
            self.close()
        traces, times, slopes = map(np.concatenate, zip(*found, strict=True))
        return [(traces, times, slopes)]

    def adjoint(self, speeds: Speeds, values: Reals) -> BoxSum:
        """Jᵀ times one value for each trace of the survey."""
        return self._summed(speeds, lambda traces, _: values[traces])

    def normal(self, key: bytes, change: Reals, anew: tuple[Speeds, Reals] | None = None) -> BoxSum:
        """Jᵀ W J times the change; empty if this block has not been told what `key` stands for.

        `anew` tells it: the model, and one weight for each trace of the survey.
        """
        if anew:
            self._weighed = key, *anew
        if self._weighed is None or self._weighed[0] != key:
            return BoxSum([])
        _, speeds, weights = self._weighed
        return self._summed(speeds, lambda traces, march: weights[traces] * march.forward(change))

    def _summed(self, speeds: Speeds, values: Callable[[Array, Arrivals], Reals]) -> BoxSum:
        return BoxSum(
            Term(gather.number, 1, march.box, march.adjoint(values(gather.traces, march)))
            for gather, march in self._marches(speeds, self._budget)
        )

    @cached_property
    def _boxes(self) -> list[Box]:
        return [box_around(self._grid, each.origin, each.ends) for each in self._gathers]

    def _marches(self, speeds: Speeds, budget: int) -> Iterator[tuple[Gather, Arrivals]]:
        key = speeds.key()
        kept = self._kept.pop(key, {})
        for older in list(self._kept)[:-1]:  # of the other models, only the latest stays
            del self._kept[older]
        self._kept[key] = kept
        room = budget - sum(march.nbytes for march in kept.values())
        for number, (gather, box) in enumerate(zip(self._gathers, self._boxes, strict=True)):
            march = kept.get(number)
            if march is None:
                march = Arrivals(
                    self._grid, speeds.slowness, gather.origin, gather.ends, box, speeds.anisotropy
                )
                if march.nbytes <= room:
                    kept[number] = march
                    room -= march.nbytes
            yield gather, march


def blocks_of(picks: Picks, grid: Grid, parts: int, memory: float = 0.0) -> list[Marches]:
    """Cut the survey into at most `parts` blocks, for workers with so many bytes of `memory`.

    `grid` is the model's.
    """
    coarse, gathers = marching_grid(picks, grid), picks.gathers
    first, last = np.clip(coarse.in_cells(picks.reaches), 0, coarse.shape)
    nodes = np.prod(last - first + 1, axis=1)  # a spread that rolls on has short gathers at first
    middles, count = (nodes.cumsum() - nodes / 2) / nodes.sum(), min(max(parts, 1), len(gathers))
    ends = np.unique(np.searchsorted(middles, np.linspace(0, 1, count + 1)))
    budget = max(KEPT_BYTES, int(KEPT_SHARE * memory))
    return [Marches(coarse, gathers[start:stop], budget) for start, stop in pairwise(ends)]


@dataclass(frozen=True, eq=False)
class Rays:
    """All the blocks at one model on the marching grid. Each product is one round trip."""

    total: Total
    picks: Picks
    grid: Grid
    speeds: Speeds

    def times(self, change: Reals, keep: bool = True) -> tuple[Reals, Reals]:
        """The times, and J times the change; NaN where a shot has no such channel.

        `keep` says whether more products will follow.
        """
        times, slopes = np.full((2, *self.picks.times.shape), np.nan)
        for traces, *parts in self.total(methodcaller("times", self.speeds, change, keep)):
            times.ravel()[traces], slopes.ravel()[traces] = parts
        return times, slopes

    def adjoint(self, values: Reals) -> Reals:
        found: BoxSum = self.total(methodcaller("adjoint", self.speeds, values.ravel()))
        return found.on_grid(self.grid.shape)

    def normal(self, weights: Reals) -> Callable[[Reals], Reals]:
        """The product with Jᵀ W J. The model and weights travel only if a block lacks them."""
        anew = self.speeds, weights.ravel()
        key = hashlib.sha256(self.speeds.key() + weights.tobytes()).digest()

        def product(change: Reals) -> Reals:
            found: BoxSum = self.total(methodcaller("normal", key, change))
            if found.count < len(self.picks.gathers):
                found = self.total(methodcaller("normal", key, change, anew))
            return found.on_grid(self.grid.shape)

        return product
