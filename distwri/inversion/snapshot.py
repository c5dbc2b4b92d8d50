"""What goes into a checkpoint, and how an optimiser's state comes out of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from distwri.arrays import Array, Reals
from distwri.inversion.history import Row, last_row
from distwri.optimize.state import Details, Point, State
from distwri.store.checkpoint import Checkpoint, Published
from distwri.store.packing import pack

Memory = TypeVar("Memory")

_MEMORY_PREFIX = "memory/"


@dataclass(frozen=True)
class Snapshot:
    """A policy's share of a checkpoint."""

    row: Row
    published: Published
    records: Sequence[Any]  # dataclasses, which `Checkpoint.read` gives back on a resume
    stage_name: str = ""
    progress: float = 0.0  # the estimated share of the run's work that is done


@dataclass(frozen=True)
class _Slope:
    gradient: Reals
    details: Details


def checkpoint_of(
    history: Mapping[str, Array], state: State[Any], snapshot: Snapshot
) -> Checkpoint:
    entries = pack(state.memory, _MEMORY_PREFIX)
    slope = _Slope(state.point.gradient, state.point.details)
    for record in (snapshot.published, slope, *snapshot.records):
        own = pack(record)
        assert not own.keys() & entries.keys(), "two records have a field of the same name"
        entries |= own
    return Checkpoint(history, entries)


def saved_state(checkpoint: Checkpoint, memory_type: type[Memory]) -> State[Memory]:
    row, slope = last_row(checkpoint.history), checkpoint.read(_Slope)
    point = Point(checkpoint.published.model, row.objective, slope.gradient, slope.details)
    return State(point, checkpoint.read(memory_type, _MEMORY_PREFIX), row.step)
