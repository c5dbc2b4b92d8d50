"""The times that a user mutes, as lines of time against offset."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from distwri.arrays import Reals
from distwri.job.settings import Number, Several

Points: TypeAlias = tuple[tuple[float, ...], ...]  # each is (offset in m, seconds from the shot)


def _as_pairs(points: object) -> object:
    rows = points if isinstance(points, list | tuple) else [None]
    if not all(isinstance(row, list | tuple) and len(row) == 2 for row in rows):
        raise ValueError("should be pairs of offset and seconds, such as [[0, 0.2], [3000, 2.1]]")
    return points


def _in_order(points: Points) -> Points:
    ordered = tuple(sorted(points))
    if ordered[0][0] < 0:
        raise ValueError("an offset is a distance from the source, so it cannot be negative")
    if any(near[0] == far[0] for near, far in pairwise(ordered)):
        raise ValueError("gives two times for one offset")
    return ordered


MuteLine = Annotated[
    Several[Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)]],
    BeforeValidator(_as_pairs),
    AfterValidator(_in_order),
]


class Unmuted(NamedTuple):
    """Seconds from the shot between which each trace is used; infinite where nothing is muted."""

    first: Reals
    last: Reals


@dataclass(frozen=True)
class Mutes:
    """Each line is straight between its points, and level beyond them."""

    top: Points | None = None
    bottom: Points | None = None

    def __bool__(self) -> bool:
        return bool(self.top or self.bottom)

    def at(self, offsets: Reals) -> Unmuted:
        def times(points: Points | None, unmuted: float) -> Reals:
            if points is None:
                return np.broadcast_to(unmuted, offsets.shape)
            return np.interp(offsets, *np.transpose(points))

        return Unmuted(times(self.top, -np.inf), times(self.bottom, np.inf))
