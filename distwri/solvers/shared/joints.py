"""The fronts above a worker's subtree, where its piece joins the others.

At each level two workers swap their Schur complements, and both factor the front that joins them.
So every worker holds the fronts on its own path to the root. In a solve the two swap half of their
columns instead, and a front that n workers hold does one nth of its work on each: a butterfly.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Sparse, even_slices
from distwri.solvers.frontal.counts import factor_operations, solve_operations
from distwri.solvers.low_rank.front import Chunk, CompressedFront, ExactFront, Triangle
from distwri.solvers.shared.piece import Piece
from distwri.solvers.sparsity import points_of


@dataclass(frozen=True)
class _Update:
    """What a subtree leaves to its parent. Nodes have their numbers in the whole grid."""

    delayed: Array  # pivots that it could not eliminate
    border: Array
    triangles: list[Triangle]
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
    chunks: list[Chunk]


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
        self._dtype, self._joints = matrix.dtype, list[_Joint]()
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
        delayed = [each.nodes[~np.isin(each.nodes, border)] for each in triangles]
        among = sparse.triu(matrix[border][:, border], format="csr").tocoo()
        entries = numbers[border[among.row]], numbers[border[among.col]], among.data
        renumbered = [replace(each, nodes=numbers[each.nodes]) for each in triangles]
        triangles.clear()
        return _Update(numbers[np.concatenate(delayed)], numbers[border], renumbered, entries)

    def _join(self, level: int, own: _Update, pivots: Array, border: Array) -> _Update:
        team = self._piece.others
        partner, side = team.rank ^ 2**level, team.rank >> level & 1
        # Absorbing a triangle empties its list, and the message must keep its own.
        other = _with_own_lists(team.exchange(partner, _with_own_lists(own)))
        halves = [other, own] if side else [own, other]
        nodes = np.concatenate([*(half.delayed for half in halves), pivots, border])
        order, count = np.argsort(nodes), len(nodes) - len(border)

        def places(numbers: Array) -> Array:
            return order[np.searchsorted(nodes, numbers, sorter=order)]

        points = points_of(nodes, self._window.grid, self._window.components)
        front = (
            ExactFront(nodes, count, points, self._dtype)
            if self._tolerance is None
            else CompressedFront(nodes, count, points, self._tolerance)
        )
        for half in halves:
            for triangle in half.triangles:
                front.absorb(triangle, places(triangle.nodes))
            if half.entries is not None:
                rows, columns, values = half.entries
                front.add_entries(places(rows), places(columns), values)
        chunks, left = front.eliminate()
        where = [places(half.nodes) for half in halves]
        self._joints.append(_Joint(partner, side, len(nodes), count, where, chunks))
        self._count(factor_operations(count, len(border)))
        return _Update(border[:0], border, [left])

    def _count(self, operations: float) -> None:
        if self._tolerance is None:
            self._piece.count(lambda: operations)


def _with_own_lists(update: _Update) -> _Update:
    return replace(update, triangles=[replace(t, strips=t.strips[:]) for t in update.triangles])
