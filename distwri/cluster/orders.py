"""What a coordinator and its workers say to each other in one call."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from distwri.arrays import spanning
from distwri.cluster.summation import Node, TreeSum
from distwri.team import Tally


class Seat(NamedTuple):
    """A block, or one member of a shared block."""

    block: int
    rank: int = 0


@dataclass(frozen=True)
class Order:
    """One worker's part in a call."""

    box: str  # names the call
    serial: int  # rises from call to call
    epoch: int  # rises whenever a call has been left unfinished
    crew: list[str]  # the addresses of all that take part
    position: int  # of this one
    seats: list[Seat]
    teams: dict[int, list[str]]  # for each of its shared blocks, the members' addresses
    held: list[range]  # for each of the crew, the numbers of its blocks

    @property
    def terms(self) -> int:
        return spanning(self.held).stop


@dataclass(frozen=True)
class Account:
    """Of one worker's part."""

    seconds: float
    peak_bytes: int
    tally: Tally


@dataclass(frozen=True)
class Reply:
    """Of some workers. The first one's, when it has taken in all the others, is the answer."""

    terms: int
    sums: dict[Node, Any]
    warnings: list[str]
    accounts: dict[str, Account]

    def __add__(self, other: "Reply") -> "Reply":
        total = TreeSum(self.terms)
        for node, value in (self.sums | other.sums).items():
            total.add(node, value)
        warnings = self.warnings + other.warnings
        return Reply(self.terms, total.nodes, warnings, self.accounts | other.accounts)


class Missing(Exception):
    """Its argument is the address of a worker that lacks a block it should have."""
