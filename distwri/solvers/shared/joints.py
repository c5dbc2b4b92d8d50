"""The fronts above a worker's subtree, where its piece joins the others.

Every worker holds the factors of the fronts on its own path to the root. A front that n workers
hold does one nth of its work on each: at each level two partners swap half of what they have, in a
butterfly. That is rows of their Schur complements in a factorisation, and columns in a solve. Only
a compressed front is factored whole by all that hold it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distwri.arrays import Array, Sparse, even_slices
from distwri.solvers.frontal.counts import solve_operations
from distwri.solvers.low_rank.compressed import CompressedChunk
from distwri.solvers.low_rank.front import CompressedFront, Triangle
from distwri.solvers.shared.dealt_front import DealtFront, ExactChunk, Rows, holders_of
from distwri.solvers.shared.piece import Piece
from distwri.solvers.sparsity import points_of
from distwri.team import Team


@dataclass(frozen=True)
class _Update:
    """What a subtree leaves to its parent. Nodes have their numbers in the whole grid."""

    delayed: Array  # pivots that it could not eliminate
    border: Array
    blocks: list[Any]  # `Rows`, or the `Triangle`s of compressed fronts
    entries: tuple[Array, Array, Array] | None = None  # the matrix's own, among the border

    @property
    def nodes(self) -> Array:
        return np.concatenate([self.delayed, self.border])


@dataclass(frozen=True)
class _Joint:
    partner: int
    side: int  # 0 if this worker's half comes first, else 1
    size: int
    pivots: int
    places: list[Array]  # of each half's nodes in the front
    chunks: Sequence[CompressedChunk | ExactChunk]


class Joints:
    """`rows` are the piece's unknowns that take part: its delayed pivots, and then its border."""

    def __init__(
        self, piece: Piece, triangles: list[Triangle], matrix: Sparse, tolerance: float | None
    ) -> None:
        """Factor, given the subtree's Schur complements, which are used up, and its matrix.

        With a `tolerance` the fronts are compressed.
        """
        assert piece.window is not None
        self._piece, self._window, self._tolerance = piece, piece.window, tolerance
        self._dtype, self._joints = triangles[0].strips[0].dtype, list[_Joint]()
        update = self._first_update(triangles, matrix)
        self.rows = np.searchsorted(self._window.numbers, update.nodes)
        for level, front in enumerate(reversed(self._window.fronts[:-1])):
            update = self._join(level, update, *front)

    def solve(self, loads: Array, conjugate: bool) -> Array:
        """Turn this piece's (rows, columns) loads, after its forward sweep, into the solution."""
        team, fronts = self._piece.others, []
        values = loads.conj() if conjugate else loads
        for joint in self._joints:
            halves = [values[:, half] for half in even_slices(values.shape[1], 2)]
            mine, theirs = joint.side, 1 - joint.side
            received = team.exchange(joint.partner, halves[theirs].copy())
            front = np.zeros((joint.size, received.shape[1]), loads.dtype)
            front[joint.places[mine]] = halves[mine]
            front[joint.places[theirs]] += received
            for chunk in joint.chunks if front.size else ():
                chunk.forward(front)
            fronts.append(front)
            values = front[joint.pivots :]
            self._count(solve_operations(joint.pivots, len(values)) * front.shape[1])
        for joint, front in zip(reversed(self._joints), reversed(fronts), strict=True):
            front[joint.pivots :] = values
            for chunk in reversed(joint.chunks) if front.size else ():
                chunk.backward(front)
            halves = [front[places] for places in joint.places]
            halves[1 - joint.side] = team.exchange(joint.partner, halves[1 - joint.side])
            values = np.hstack(halves)
        return values.conj() if conjugate else values

    def _first_update(self, triangles: list[Triangle], matrix: Sparse) -> _Update:
        numbers, border = self._window.numbers, self._window.border
        places = np.full(len(numbers), -1, np.int32)
        places[border] = np.arange(len(border))
        rows = matrix[border].tocoo()
        above = places[rows.col] >= rows.row
        entries = numbers[border[rows.row[above]]], numbers[rows.col[above]], rows.data[above]
        delayed = np.concatenate([each.nodes[places[each.nodes] < 0] for each in triangles])
        blocks: list[Any] = [replace(each, nodes=numbers[each.nodes]) for each in triangles]
        triangles.clear()
        if self._tolerance is None:
            blocks = list(map(self._own_rows, blocks))
        return _Update(numbers[delayed], numbers[border], blocks, entries)

    def _own_rows(self, block: Triangle) -> Rows:
        """Of a triangle that is held as one square, which all the copies have."""
        (square,), copies = block.strips, self._piece.copies
        own = np.flatnonzero(holders_of(self._points(block.nodes), copies.size) == copies.rank)
        rows = square.T[own]
        rows[np.arange(len(square)) > own[:, None]] = 0  # the square holds anything there
        return Rows(block.nodes, own, rows)

    def _join(self, level: int, own: _Update, pivots: Array, border: Array) -> _Update:
        team, holders = self._piece.others, self._piece.holders(2 ** (level + 1))
        partner, side = team.rank ^ 2**level, team.rank >> level & 1
        own, given = self._divided(own, holders)
        other = team.exchange(partner, given)
        del given
        halves = [other, own] if side else [own, other]
        nodes = np.concatenate([*(half.delayed for half in halves), pivots, border])
        order, count = np.argsort(nodes), len(nodes) - len(border)

        def places(numbers: Array) -> Array:
            return order[np.searchsorted(nodes, numbers, sorter=order)]

        front = (
            DealtFront(nodes, count, self._points(nodes), holders, self._dtype)
            if self._tolerance is None
            else CompressedFront(nodes, count, self._points(nodes), self._tolerance)
        )
        for half in halves:
            while half.blocks:
                front.absorb(half.blocks[0], places(half.blocks.pop(0).nodes))
            if half.entries is not None:
                rows, columns, values = half.entries
                front.add_entries(places(rows), places(columns), values)
        chunks, left = front.eliminate()
        where = [places(half.nodes) for half in halves]
        self._joints.append(_Joint(partner, side, len(nodes), count, where, chunks))
        if isinstance(front, DealtFront):
            self._count(front.operations)
        return _Update(border[:0], border, [left])

    def _divided(self, update: _Update, holders: Team) -> tuple[_Update, _Update]:
        """What this worker keeps of it, and what it gives its partner."""
        if self._tolerance is not None:  # absorbing a triangle empties its list of strips
            return update, replace(
                update, blocks=[replace(t, strips=t.strips[:]) for t in update.blocks]
            )
        kept, given = [], []
        while update.blocks:
            rows = update.blocks.pop(0)
            stays = holders_of(self._points(rows.nodes[rows.own]), holders.size) == holders.rank
            kept.append(rows.part(stays))
            given.append(rows.part(~stays))
        return replace(update, blocks=kept), replace(update, blocks=given)

    def _points(self, nodes: Array) -> Array:
        return points_of(nodes, self._window.grid, self._window.components)

    def _count(self, operations: float) -> None:
        if self._tolerance is None:
            self._piece.count(lambda: operations)
