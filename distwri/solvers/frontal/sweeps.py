"""The forward and backward sweeps: one product a front, on the right-hand sides in place.

Right-hand sides are C-ordered (rows, columns). Node n lives in row `slots[n]`, so a sweep over
part of the tree needs rows for that part only.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Flags, even_slices
from distwri.compiled import lean_kernel
from distwri.solvers.frontal.pointers import Block, Pointer, copy, pointer_to, pointers_to
from distwri.solvers.frontal.rows import address_of, aligned_zeros, combine
from distwri.solvers.frontal.tree import Tree, with_ancestors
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
    fronts, addresses = np.flatnonzero(loaded), np.empty(len(slots), np.int64)
    rows = columns, slots, first, count, addresses, np.empty((0, 0), columns.dtype)
    _sweep(tree, panels, True, bool(conjugate), fronts, loaded, *rows)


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
    fronts, addresses = np.flatnonzero(wanted)[::-1].copy(), np.empty(2 * len(slots), np.int64)
    saved = aligned_zeros(tree.pivots.max(), count, columns.dtype)
    rows = columns, slots, first, count, addresses, saved
    _sweep(tree, panels, False, bool(conjugate), fronts, loaded, *rows)


@lean_kernel
def _sweep(
    whole: Tree,
    panels: Array,
    is_forward: bool,
    conjugate: bool,
    fronts: Array,
    loaded: Flags,
    columns: Array,
    slots: Array,
    first: int,
    count: int,
    addresses: Array,
    saved: Array,
) -> None:
    tree, rows = pointers_to(whole), pointer_to(addresses)
    fields = Block(pointer_to(columns) + first, columns.shape[1])
    for front in fronts:
        nodes, size, pivots = tree.nodes + tree.starts[front], tree.sizes[front], tree.pivots[front]
        panel, border = pointer_to(panels) + tree.panel_starts[front], size - pivots
        note_rows(nodes, size, fields, pointer_to(slots), rows)
        if is_forward:
            combine(
                panel + pivots,
                1,
                size,
                conjugate,
                rows,
                pivots,
                rows + pivots,
                border,
                count,
                1,
                True,
            )
            continue
        targets, skipped = rows + size, 0 if loaded[front] else pivots
        copy(rows, targets, pivots)
        for place in range(pivots - skipped):  # x₁ overwrites b₁, so the product reads a copy
            own = pointer_to(saved) + place * saved.shape[1]
            copy(fields.start + pointer_to(slots)[nodes[place]] * fields.stride, own, count)
            rows[place] = address_of(own)
        combine(
            panel + skipped,
            size,
            1,
            conjugate,
            rows + skipped,
            size - skipped,
            targets,
            pivots,
            count,
            1,
            False,
        )


@lean_kernel
def note_rows(nodes: Pointer, count: int, fields: Block, slots: Pointer, out: Pointer) -> None:
    """Where these nodes' rows lie in memory."""
    for place in range(count):
        out[place] = address_of(fields.start + slots[nodes[place]] * fields.stride)
