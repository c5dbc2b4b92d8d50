"""One pass up the tree: small fronts by the frontal engine's kernel, and large ones compressed."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from distwri.arrays import Array, Flags, Sparse
from distwri.errors import SolverError
from distwri.solvers.frontal import elimination
from distwri.solvers.frontal.blas import TRANSPOSED
from distwri.solvers.frontal.tree import Tree, nodes_of, pattern_of, with_ancestors
from distwri.solvers.low_rank.compressed import CompressedChunk
from distwri.solvers.low_rank.front import CompressedFront, Triangle
from distwri.solvers.sparsity import points_of
from distwri.threads import in_parallel, thread_count

LARGE_PIVOTS = 100  # timed: with fewer, compression costs more than it saves


class NoRoom(SolverError):
    """The small fronts left more pivots to their parents than there is room for."""


@dataclass(frozen=True)
class LargeFactor:
    front: int
    nodes: Array
    chunks: list[CompressedChunk]

    def forward(self, columns: Array) -> None:
        for chunk in self.chunks:
            chunk.forward(columns, self.nodes)

    def backward(self, columns: Array) -> None:
        for chunk in reversed(self.chunks):
            chunk.backward(columns, self.nodes)


def large_fronts(tree: Tree) -> Flags:
    return with_ancestors(tree.parents, (tree.pivots >= LARGE_PIVOTS) | (tree.parents < 0))


class Elimination:
    """Afterwards `tree` and the panels are the small fronts' factors.

    With an open root, `updates` are then the Schur complements of its children.
    """

    def __init__(
        self,
        analysed: Tree,
        grid: tuple[int, ...],
        matrix: Sparse,
        panels: Array,
        largest_growth: float,
        tolerance: float,
    ) -> None:
        self._analysed, self._grid, self._matrix, self._panels = analysed, grid, matrix, panels
        self._largest_growth, self._tolerance = largest_growth, tolerance
        self._is_large, self._pattern = large_fronts(analysed), pattern_of(matrix)
        self.updates: dict[int, Triangle] = {}
        self.tree = elimination.working_copy(analysed)

    def run(self, is_open: bool) -> list[LargeFactor]:
        """Return the large fronts' factors, children first."""
        subtrees, tops = elimination.split(self._analysed.parents, thread_count(), is_open)
        if not all(self._is_large[top.start] for top in tops):  # too small to share out
            subtrees, tops = elimination.split(self._analysed.parents, 1, is_open)
        rooms = elimination.spare_rooms(self._analysed, self._panels, subtrees)
        below = list(in_parallel(lambda part: self._subtree(part, rooms[part]), subtrees))
        above = [self._large_front(top.start) for top in tops]
        return [factor for factors in below for factor in factors] + above

    def _subtree(self, fronts: range, room: Array) -> list[LargeFactor]:
        factors, first = [], fronts.start
        # A root's parent, −1, reads the True at the end.
        under_large = np.append(self._is_large, True)[self.tree.parents[fronts]]
        for front in compress(fronts, under_large):
            if self._is_large[front]:
                factors.append(self._large_front(front))
            else:
                self._small_fronts(first, front, room)
            first = front + 1
        return factors

    def _small_fronts(self, first: int, top: int, room: Array) -> None:
        no_children, no_blocks = np.empty(0, np.int64), self._panels[:0]
        done, block = elimination.eliminate_run(
            self._analysed, self.tree, *self._pattern, self._matrix.data, TRANSPOSED,
            self._largest_growth, first, top + 1, no_children, no_blocks, room, self._panels,
        )  # fmt: skip
        if not done:
            raise NoRoom("the low-rank engine met singular fronts")
        nodes = nodes_of(self.tree, top)[self.tree.pivots[top] :]
        self.updates[top] = Triangle(nodes, [block.reshape(len(nodes), len(nodes))])

    def _large_front(self, number: int) -> LargeFactor:
        owners, own = self._analysed.owners, nodes_of(self._analysed, number)
        children = [self.updates.pop(int(n)) for n in np.flatnonzero(self.tree.parents == number)]
        delayed = [child.nodes[owners[child.nodes] < number] for child in children]
        nodes = np.concatenate([*delayed, own])
        pivots = len(nodes) - len(own) + self._analysed.pivots[number]
        places = np.empty(len(owners), np.int64)
        places[nodes] = np.arange(len(nodes))

        points = points_of(nodes, self._grid, len(owners) // math.prod(self._grid))
        front = CompressedFront(nodes, pivots, points, self._tolerance)
        for child in children:
            front.absorb(child, places[child.nodes])
        entries = self._matrix[own[: self._analysed.pivots[number]]].tocoo()
        rows, columns = entries.row + len(nodes) - len(own), places[entries.col]
        upper = (owners[entries.col] >= number) & (columns >= rows)
        front.add_entries(rows[upper], columns[upper], entries.data[upper])

        chunks, self.updates[number] = front.eliminate()
        self.tree.pivots[number], self.tree.owners[nodes[:pivots]] = 0, number
        return LargeFactor(number, nodes, chunks)
