"""Processes that run the same code side by side, and pass values among themselves.

Every member makes the same calls in the same order. A value that has been sent or received must
not be changed, since members in one process share it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

Value = TypeVar("Value")


@dataclass
class Tally:
    """What one worker has done in its teams."""

    operations: float = 0.0  # complex multiply-adds with exact sparse factors
    bytes_sent: int = 0
    messages: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.operations + other.operations,
            self.bytes_sent + other.bytes_sent,
            self.messages + other.messages,
        )


class Line(Protocol):
    """One member's connection to the others. Values between two of them keep their order."""

    tally: Tally

    def send(self, member: int, value: Any) -> None:
        """Return at once."""

    def receive(self, member: int) -> Any: ...


@dataclass(frozen=True)
class Team:
    """`members` are numbers on the line, and this one is `members[rank]`. The default is alone."""

    line: Any = None  # a `Line`
    members: Sequence[int] = (0,)
    rank: int = 0

    @property
    def size(self) -> int:
        return len(self.members)

    def part(self, ranks: Sequence[int]) -> "Team":
        """Some of the members, this one among them."""
        return Team(self.line, [self.members[rank] for rank in ranks], ranks.index(self.rank))

    def exchange(self, partner: int, value: Value) -> Value:
        self._send(partner, value)
        return self._receive(partner)

    def gathered(self, value: Value) -> list[Value]:
        """Every member's value, in order of rank. This is Bruck's algorithm, in log₂ size steps."""
        values = [value]  # from this member's on, round the circle
        while (known := len(values)) < self.size:
            self._send((self.rank - known) % self.size, values[: self.size - known])
            values += self._receive((self.rank + known) % self.size)
        return values[self.size - self.rank :] + values[: self.size - self.rank]

    def from_leader(
        self, value: Value, part_for: Callable[[Value, range], Value] = lambda value, _: value
    ) -> Value:
        """The first member's value, passed down a binomial tree.

        Each branch gets the part of it that its ranks need.
        """
        if self.rank:
            value = self._receive(parent_of(self.rank))
        for child in reversed(children_of(self.rank, self.size)):
            branch = range(child, min(2 * child - self.rank, self.size))
            self._send(child, part_for(value, branch))
        return value

    def to_leader(self, value: Value, combine: Callable[[Value, Value], Value]) -> Value:
        """Combine the values in order of rank, up the same tree. Only the first member gets all."""
        for child in children_of(self.rank, self.size):
            value = combine(value, self._receive(child))
        if self.rank:
            self._send(parent_of(self.rank), value)
        return value

    def _send(self, rank: int, value: Any) -> None:
        self.line.send(self.members[rank], value)

    def _receive(self, rank: int) -> Any:
        return self.line.receive(self.members[rank])


def parent_of(rank: int) -> int:
    """In a binomial tree: the rank without its lowest bit."""
    return rank & (rank - 1)


def children_of(rank: int, size: int) -> list[int]:
    candidates = (rank + 2**level for level in range(size.bit_length()))
    return [child for child in candidates if child < size and parent_of(child) == rank]
