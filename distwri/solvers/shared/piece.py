"""A worker's piece of a shared system, and the sums that make a whole of the pieces.

A solution has the same values in every piece that holds a node. A right-hand side is the sum of
the pieces' own. With the default piece, which is the whole grid, nothing here does anything.

Beyond one worker for each piece there are copies: they repeat the factorisation, and share out
the columns.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, batches, ceil_divide, even_slices
from distwri.solvers.shared.dissection import Window
from distwri.team import Team
from distwri.threads import in_parallel, thread_count

Result = TypeVar("Result")


@dataclass(eq=False)
class Piece:
    """The member of rank r in `team` has piece r mod pieces, in copy r div pieces."""

    window: Window | None = None
    team: Team = field(default_factory=Team)  # a new one for each call

    @property
    def is_shared(self) -> bool:
        return self.window is not None

    @property
    def outer(self) -> Array | None:
        """The unknowns that it does not eliminate by itself."""
        return None if self.window is None else self.window.outer

    @property
    def others(self) -> Team:
        """The pieces of this copy."""
        first = self.team.rank - self.team.rank % self._count
        return self.team.part(range(first, first + self._count))

    @property
    def copies(self) -> Team:
        """Of this piece."""
        return self.team.part(range(self.team.rank % self._count, self.team.size, self._count))

    def holders(self, pieces: int) -> Team:
        """Of the joint above so many pieces: each of those in turn, in all the copies."""
        first = self.team.rank % self._count // pieces * pieces
        below = range(first, first + pieces)
        return self.team.part([n for p in below for n in range(p, self.team.size, self._count)])

    def own_rows(self, columns: Sparse) -> Sparse:
        """Turn (N, columns) loads on the whole grid into this piece's."""
        assert self.window is not None
        rows = sparse.csr_array(columns)[self.window.numbers]
        return sparse.csc_array(sparse.diags_array(1.0 * self.window.is_own) @ rows)

    def as_load(self, solution: Array, nodes: Array | slice = slice(None)) -> Array:
        """Clear, in place, the rows that other pieces count. It has a row for each of `nodes`."""
        if self.window is not None:
            solution[np.flatnonzero(~self.window.is_own[nodes])] = 0
        return solution

    def total(self, value: Any) -> Any:
        """The sum over the pieces, which is the same to the bit in each."""
        team = self.others
        for level in range(team.size.bit_length() - 1):
            value = value + team.exchange(team.rank ^ 2**level, value)
        return value

    def at_leader(self, own: Reals) -> Reals:
        """The first member gets the sum over all. Each one's is zero outside its piece."""
        if not self.is_shared:
            return own
        places = np.flatnonzero(own != 0).astype(np.int32)
        ends = np.array([0, len(places)], np.int32)
        row = sparse.csr_array((own.ravel()[places], places, ends), (1, own.size))
        row = self.copies.to_leader(row, add)  # first, since that sum is no longer than its terms
        if not self.copies.rank:
            row = self.others.to_leader(row, add)
        return own if self.team.rank else row.toarray().reshape(own.shape)

    def dealt(self, columns: Array) -> tuple[slice, Array]:
        """Which of these columns fall to this piece, and their sum over the pieces.

        Each piece's are zero in most rows. They are used up.
        """
        team, own = self.others, range(columns.shape[1])
        for level in range(team.size.bit_length() - 1):
            halves, side = even_slices(len(own), 2), team.rank >> level & 1
            given, columns = columns[:, halves[1 - side]], columns[:, halves[side]]
            used, own = np.flatnonzero(given.any(axis=1)), own[halves[side]]
            rows, received = team.exchange(team.rank ^ 2**level, (used, given[used]))
            columns[rows] += received
        return slice(own.start, own.stop), columns

    def largest(self, *values: float) -> Reals:
        return np.max(self.others.gathered(values), axis=0)

    def sampled(self, values: Array) -> Array:
        """As `total`, for values at stations: each piece has only some of the rows."""
        if not self.is_shared:
            return values
        used, total = np.flatnonzero(values.any(axis=1)), np.zeros_like(values)
        for rows, part in self.others.gathered((used, values[used])):
            total[rows] += part
        return total

    def norms(self, *loads: Array) -> Reals:
        """Of (N,) right-hand sides."""
        if self.window is None:
            return np.array([np.linalg.norm(load) for load in loads])
        border, squares = self.window.border, np.empty(len(loads))
        for index, load in enumerate(map(np.copy, loads)):
            load[border] = 0
            squares[index] = np.vdot(load, load).real
        on_border = np.column_stack([load[border] for load in loads])
        inside, _, on_separators = self._assembled(on_border, squares)
        return np.sqrt(inside + np.sum(abs(on_separators) ** 2, axis=0))

    def assembled(self, load: Array) -> Array:
        """Give each node of a right-hand side the sum of all that the pieces have there."""
        if self.window is not None:
            load, border = load.copy(), self.window.border
            _, numbers, sums = self._assembled(load[border], 0.0)
            load[border] = sums[np.searchsorted(numbers, self.window.numbers[border])]
        return load

    def in_batches(
        self, function: Callable[[slice], Result], count: int, width: int
    ) -> Iterable[Result]:
        """Apply a function to this copy's share of so many columns, at most `width` at a time."""
        if not self.is_shared:
            rounds = ceil_divide(count, width * thread_count())  # as many for each thread
            parts = batches(count, ceil_divide(count, rounds * thread_count()))
            return in_parallel(function, parts)
        # One at a time, or the pieces' messages would cross.
        return map(function, self.own_batches(count, width))

    def own_batches(self, count: int, width: int) -> list[slice]:
        """This copy's share of so many columns, at most `width` in each."""
        own = range(count)[even_slices(count, self.copies.size)[self.copies.rank]]
        some = [own[batch] for batch in batches(len(own), width)] if own else []
        return [slice(each.start, each.stop) for each in some]

    def of_all_copies(self, results: Iterable[Result]) -> list[Result]:
        return reduce(add, self.copies.gathered(list(results)))

    def count(self, operations: Callable[[], float]) -> None:
        """Note some work. A worker on its own does not take the trouble."""
        if self.is_shared:
            self.team.line.tally.operations += float(operations())

    @property
    def _count(self) -> int:
        return 1 if self.window is None else self.window.pieces

    def _assembled(self, on_border: Array, extra: Any) -> tuple[Any, Array, Array]:
        """Sum `extra`; and return all the separators' nodes, with the sums of these values."""
        assert self.window is not None
        own = extra, self.window.fronts[-1][1], on_border
        extras, nodes, values = zip(*self.others.gathered(own), strict=True)
        numbers, places = np.unique(np.concatenate(nodes), return_inverse=True)
        sums = np.zeros((len(numbers), *on_border.shape[1:]), on_border.dtype)
        np.add.at(sums, places, np.concatenate(values))
        return reduce(add, extras), numbers, sums


WHOLE = Piece()
