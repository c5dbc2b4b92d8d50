"""What a coordinator and its workers say to each other."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from distwri.cluster.summation import Node, TreeSum
from distwri.team import Tally


class Seat(NamedTuple):
    """A block, or one member of a shared block."""

    block: int
    rank: int = 0


class Place(NamedTuple):
    """Where a worker keeps the blocks of one placement."""

    address: str
    lease: str  # the key of a Dask task; the blocks go when the worker forgets it
    shelf: str


@dataclass(frozen=True)
class Errand:
    """For one worker. By itself, it only ends the errands with a lower `serial`."""

    place: Place
    serial: float  # rises from call to call; infinity frees the blocks


@dataclass(frozen=True)
class Load(Errand):
    """It comes with pickled blocks."""

    seats: dict[Seat, int]  # which of those each is made from


@dataclass(frozen=True)
class Order(Errand):
    """One worker's part in a call, which comes pickled."""

    box: str  # names the call
    epoch: int  # rises whenever a call has been left unfinished
    seats: list[Seat]
    teams: dict[int, list[str]]  # for each of its shared blocks, the members' addresses
    terms: int  # the blocks of all the workers
    is_divided: bool  # whether the call is `Divided`

    @property
    def held(self) -> range:
        return range(self.seats[0].block, self.seats[-1].block + 1)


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
    """Its argument is the address of a worker that is gone, has paused, or lacks its blocks."""


class Unreachable(Exception):
    """Its arguments are the addresses of two workers. The first could not reach the second."""
