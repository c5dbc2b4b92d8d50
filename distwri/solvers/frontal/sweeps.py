"""The forward and backward sweeps: one product a front, on the right-hand sides in place.

Right-hand sides are C-ordered (rows, columns). Node n lives in row `slots[n]`, so a sweep over
part of the tree needs rows for that part only.
"""

import numpy as np

from distwri.arrays import Array, Flags
from distwri.compiled import kernel
from distwri.solvers.frontal.blas import block_of
from distwri.solvers.frontal.rows import address_of, combine_rows
from distwri.solvers.frontal.tree import Tree


@kernel
def forward(
    tree: Tree, panels: Array, conjugate: bool, loaded: Flags, slots: Array, columns: Array
) -> None:
    """b₂ += Xᵀb₁ (or Xᴴb₁) on the `loaded` fronts; on the others b₁ is zero."""
    addresses = np.empty(tree.widest, np.int64)
    for front, pivots in enumerate(tree.pivots):
        if loaded[front]:
            rows = _row_addresses(tree, front, slots, columns, addresses)
            extension = block_of(panels, tree.panel_starts[front], pivots, len(rows))[:, pivots:]
            combine_rows(
                extension.T, conjugate, rows[:pivots], rows[pivots:], columns.shape[1], True
            )


@kernel
def backward(
    tree: Tree,
    panels: Array,
    conjugate: bool,
    loaded: Flags,
    wanted: Flags,
    slots: Array,
    columns: Array,
) -> None:
    """x₁ = F₁₁⁻¹b₁ + Xx₂, or the same with conjugated factors, on the `wanted` fronts."""
    addresses, targets = np.empty(tree.widest, np.int64), np.empty(tree.widest, np.int64)
    saved = np.empty((tree.widest, columns.shape[1]), columns.dtype)
    for front in range(len(tree.pivots) - 1, -1, -1):
        if wanted[front]:
            pivots = tree.pivots[front]
            rows = _row_addresses(tree, front, slots, columns, addresses)
            for place in range(pivots):
                targets[place] = rows[place]
                if loaded[front]:  # x₁ overwrites b₁, so the product reads a copy
                    source = columns[slots[tree.nodes[tree.starts[front] + place]]]
                    for column in range(len(source)):
                        saved[place, column] = source[column]
                    rows[place] = address_of(saved[place])
            first = 0 if loaded[front] else pivots
            panel = block_of(panels, tree.panel_starts[front], pivots, len(rows))[:, first:]
            combine_rows(panel, conjugate, rows[first:], targets[:pivots], columns.shape[1], False)


@kernel
def _row_addresses(tree: Tree, front: int, slots: Array, columns: Array, out: Array) -> Array:
    nodes = tree.nodes[tree.starts[front] : tree.starts[front + 1]]
    for place, node in enumerate(nodes):
        out[place] = address_of(columns) + slots[node] * columns.shape[1] * columns.itemsize
    return out[: len(nodes)]
