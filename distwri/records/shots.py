"""Work on time records goes shot by shot, so that it can be done wherever the shots are."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from distwri.arrays import Reals
from distwri.job.records import Records

Result = TypeVar("Result")


class Shots(Protocol):
    def each(
        self, function: Callable[[int, Reals], Result], shots: Sequence[int]
    ) -> Iterable[Result]:
        """`function(shot, (L, T) samples)` for these rising shots.

        The function may be pickled, so it must not refer to the records.
        """


@dataclass(frozen=True)
class ShotsHere:
    records: Records

    def each(
        self, function: Callable[[int, Reals], Result], shots: Sequence[int]
    ) -> Iterable[Result]:
        return (function(shot, self.records.gather(shot)) for shot in shots)
