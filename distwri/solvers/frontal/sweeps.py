"""The forward and backward sweeps: one product a front, on the right-hand sides in place.

Right-hand sides are C-ordered (rows, columns). Node n lives in row `slots[n]`, so a sweep over
part of the tree needs rows for that part only.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Flags, even_slices
from distwri.compiled import kernel
from distwri.solvers.frontal.dense import block_of
from distwri.solvers.frontal.rows import address_of, combine_rows
from distwri.solvers.frontal.tree import Tree, nodes_of, with_ancestors
from distwri.solvers.shared.joints import Joints
from distwri.solvers.shared.piece import WHOLE, Piece
from distwri.threads import in_parallel, thread_count


@dataclass(frozen=True)
class Factors:
    tree: Tree
    panels: Array
    symmetric: bool  # else Hermitian
    piece: Piece = WHOLE
    joints: Joints | None = None  # in place of the root, if that is open

    def fronts_above(self, nodes: Array) -> Flags:
        """The fronts that eliminate these nodes, and their ancestors."""
        marked = np.zeros(len(self.tree.pivots), bool)
        marked[self.tree.owners[nodes]] = True
        marked[-1] |= self.joints is not None  # loads come from other pieces too
        return with_ancestors(self.tree.parents, marked)

    def rows_of(self, fronts: Flags) -> tuple[Array, Array]:
        """The nodes that these fronts eliminate, and each node's place among them."""
        nodes = np.flatnonzero(fronts[self.tree.owners])
        slots = np.zeros(len(self.tree.owners), np.int64)
        slots[nodes] = np.arange(len(nodes))
        return nodes, slots

    def sweep(
        self, columns: Array, adjoint: bool, loaded: Flags, wanted: Flags, slots: Array
    ) -> None:
        """Solve in place on the `wanted` fronts, for columns that are zero but on `loaded` ones."""
        conjugate, count = adjoint and self.symmetric, columns.shape[1]
        if self.joints is not None:
            loaded, wanted = np.append(loaded[:-1], False), np.append(wanted[:-1], False)
        self.piece.count(lambda: count * self._operations(loaded, wanted))

        def up(share: slice) -> None:
            rows = columns, slots, share.start, share.stop - share.start
            forward(self.tree, self.panels, conjugate or not self.symmetric, loaded, *rows)

        def down(share: slice) -> None:
            rows = columns, slots, share.start, share.stop - share.start
            backward(self.tree, self.panels, conjugate, loaded, wanted, *rows)

        by_columns(up, count)
        if self.joints is not None:
            rows = slots[self.joints.rows]
            columns[rows] = self.joints.solve(columns[rows], conjugate)
        by_columns(down, count)

    def _operations(self, loaded: Flags, wanted: Flags) -> float:
        pivots, borders = self.tree.pivots, self.tree.sizes - self.tree.pivots
        return pivots @ (borders * loaded + borders * wanted + pivots * (loaded & wanted))


def by_columns(function: Callable[[slice], None], count: int) -> None:
    """Give each thread a share of the columns, and wait for them all."""
    list(in_parallel(function, even_slices(count, min(thread_count(), count))))


@kernel
def forward(
    tree: Tree,
    panels: Array,
    conjugate: bool,
    loaded: Flags,
    columns: Array,
    slots: Array,
    first: int,
    count: int,
) -> None:
    """b₂ += Xᵀb₁ (or Xᴴb₁), for `count` columns from the `first`."""
    addresses = np.empty(len(slots), np.int64)
    for front, pivots in enumerate(tree.pivots):
        if loaded[front] and pivots:
            rows = row_addresses(nodes_of(tree, front), columns, slots, first, addresses)
            extension = block_of(panels, tree.panel_starts[front], pivots, len(rows))[:, pivots:]
            combine_rows(extension.T, conjugate, rows[:pivots], rows[pivots:], count, True)


@kernel
def backward(
    tree: Tree,
    panels: Array,
    conjugate: bool,
    loaded: Flags,
    wanted: Flags,
    columns: Array,
    slots: Array,
    first: int,
    count: int,
) -> None:
    """x₁ = F₁₁⁻¹b₁ + Xx₂, or the same with conjugated factors."""
    addresses, targets = np.empty(len(slots), np.int64), np.empty(len(slots), np.int64)
    saved = np.empty((tree.pivots.max(), count), columns.dtype)
    for front in range(len(tree.pivots) - 1, -1, -1):
        if wanted[front]:
            nodes, pivots = nodes_of(tree, front), tree.pivots[front]
            rows = row_addresses(nodes, columns, slots, first, addresses)
            for place in range(pivots):
                targets[place] = rows[place]
                if loaded[front]:  # x₁ overwrites b₁, so the product reads a copy
                    source = columns[slots[nodes[place]], first : first + count]
                    for column in range(count):
                        saved[place, column] = source[column]
                    rows[place] = address_of(saved[place])
            skipped = 0 if loaded[front] else pivots
            panel = block_of(panels, tree.panel_starts[front], pivots, len(rows))[:, skipped:]
            combine_rows(panel, conjugate, rows[skipped:], targets[:pivots], count, False)


@kernel
def row_addresses(nodes: Array, columns: Array, slots: Array, first: int, out: Array) -> Array:
    """Where these nodes' rows lie in memory, from their `first` column on."""
    for place, node in enumerate(nodes):
        offset = slots[node] * columns.shape[1] + first
        out[place] = address_of(columns) + offset * columns.itemsize
    return out[: len(nodes)]
