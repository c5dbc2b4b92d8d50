"""What the coordinator sees of its workers, wherever they run."""

from collections.abc import Callable, Sequence
from threading import Event
from typing import Any, Protocol, runtime_checkable

from distwri.cluster.usage import Usage
from distwri.errors import Cancelled
from distwri.planning.capacity import Capacity, Demand
from distwri.team import Team


class Resident(Protocol):
    """A picklable object that stays on a worker and can be rebuilt from that pickle."""

    def close(self) -> None: ...


class Member(Resident, Protocol):
    def take_part(self, team: Team, call: Callable[[Any], Any]) -> Any:
        """Make the call together with the other members. The first one's result counts."""

    def forget(self) -> None:
        """Drop whatever a member that has been rebuilt would not know."""


@runtime_checkable
class Shared(Resident, Protocol):
    """A block that is spread over `size` workers."""

    @property
    def size(self) -> int: ...

    def member(self, rank: int) -> Member: ...


@runtime_checkable
class Divided(Protocol):
    """A call of which each block needs only a part. Plain pickle must be able to send it."""

    def for_blocks(self, numbers: range) -> "Divided": ...


class PlacedBlocks(Protocol):
    """Blocks that live on the workers."""

    usage: Usage

    def total(self, call: Callable[[Any], Any]) -> Any:
        """Return the sum of `call(block)`, added in an order that no failure or timing changes."""

    def close(self) -> None:
        """Free the blocks."""


class Pool(Protocol):
    """Workers. No process starts until the first blocks are placed."""

    stop: Event | None  # setting it cancels the work

    def capacity(self) -> Capacity: ...

    def place(self, blocks: Sequence[Resident], demand: Demand | None = None) -> PlacedBlocks:
        """Workers that lack the memory for the `demand` are left out."""

    def close(self) -> None: ...


def raise_if_set(stop: Event | None) -> None:
    if stop is not None and stop.is_set():
        raise Cancelled("cancelled")
