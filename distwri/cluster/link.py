"""Time the messages between two hosts, so that the planner knows what sharing costs."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from distwri.cluster.pool import PlacedBlocks
from distwri.planning.capacity import Link
from distwri.team import Team

_LARGE_BYTES = 2**20
_STEP = 4  # a link is rated in such steps, so that a resumed run is most likely split as before


@dataclass
class Probe:
    """A shared block of two members that do nothing but talk."""

    size: int = 2

    def member(self, rank: int) -> "Probe":
        return self

    def take_part(self, team: Team, call: Callable[[Team], Any]) -> Any:
        return call(team)

    def forget(self) -> None:
        """It holds nothing."""

    close = forget


def measured_link(probe: PlacedBlocks) -> Link:
    """The usual link, or as much slower as this one is."""
    with closing(probe):
        (small, large), usual = probe.total(_exchange_seconds), Link()
    latency = usual.latency * _rated(small / usual.latency)
    return Link(latency, usual.rate / _rated((large - small) * usual.rate / _LARGE_BYTES))


def _rated(slowness: float) -> float:
    return _STEP ** math.floor(math.log(max(slowness, 1.0), _STEP))


def _exchange_seconds(team: Team) -> list[float]:
    def seconds(size: int) -> float:
        began = time.perf_counter()
        team.gathered(np.zeros(size, np.uint8))
        team.gathered(None)  # so that both have received it
        return time.perf_counter() - began

    small = float(np.median([seconds(0) for _ in range(5)])) / 2
    return [small, min(seconds(_LARGE_BYTES) for _ in range(2)) - small]
