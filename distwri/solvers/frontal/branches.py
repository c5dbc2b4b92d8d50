"""The passes over the branches: the subtrees that hang from a skeleton and hold no station.

There the multiplier has no load, so v₁ = X̄v₂ on every front: its values on a branch's border fix
it throughout. If v is also the load of u, as in the penalty method, then all that a branch adds to
the load on its border is M̄v₂, and inside it u₁ = Xu₂ + Ȳv₂. M and Y follow from the children's M
as a Schur complement does, at a cost that does not depend on the number of columns:

    C = M₁₂ + (M₁₁ + I)X        M = M₂₂ + M₂₁X + XᴴC        Y = F₁₁⁻ᴴC
"""

import numpy as np

from distwri.arrays import Array, Flags
from distwri.compiled import kernel
from distwri.solvers.frontal.assembly import assemble, complete, push, update_triangle
from distwri.solvers.frontal.blas import ADJOINT, PLAIN
from distwri.solvers.frontal.dense import block_of, multiply
from distwri.solvers.frontal.rows import address_of, combine_rows, row_product
from distwri.solvers.frontal.sweeps import row_addresses
from distwri.solvers.frontal.tensors import Tensor, contract_front
from distwri.solvers.frontal.tree import Tree, nodes_of


@kernel
def climb(
    tree: Tree, panels: Array, mass_starts: Array, masses: Array, responses: Array, fronts: Array
) -> None:
    """For the `fronts` of some whole branches, fill in each Y, and M for those with a place."""
    widest = 0
    for front in fronts:
        widest = max(widest, tree.sizes[front])
    work, full = np.empty(widest**2, panels.dtype), np.empty(widest**2, panels.dtype)
    stack, waiting = np.empty(0, panels.dtype), [(-1, 0)]
    places = np.empty(len(tree.owners), np.int64)
    for front in fronts:
        pivots, size = tree.pivots[front], tree.sizes[front]
        is_leaf = len(waiting) == 1 or tree.parents[waiting[-1][0]] != front
        matrix = assemble(tree, front, stack, waiting, places, work)
        panel = block_of(panels, tree.panel_starts[front], pivots, size)
        extension, mass = panel[:, pivots:], matrix[pivots:, pivots:]
        if pivots:
            coupling = extension if is_leaf else matrix[:pivots, pivots:]
            if not is_leaf:
                inner = block_of(full, 0, pivots, pivots)[:, :]
                complete(matrix[:pivots, :pivots], ADJOINT, inner)
                for row in range(pivots):
                    inner[row, row] += 1
                update_triangle(ADJOINT, coupling, extension, mass)
                multiply(PLAIN, inner, extension, True, coupling)
            update_triangle(ADJOINT, extension, coupling, mass)
            response = block_of(responses, tree.panel_starts[front], pivots, size - pivots)
            multiply(ADJOINT, panel[:, :pivots], coupling, False, response[:, :])
        if mass_starts[front] < 0:
            stack = push(front, mass, stack, waiting)
        else:
            complete(
                mass, ADJOINT, block_of(masses, mass_starts[front], len(mass), len(mass))[:, :]
            )


@kernel
def add_loads(
    tree: Tree, mass_starts: Array, masses: Array, slots: Array, multipliers: Array, loads: Array
) -> None:
    """b₂ += M̄v₂ on the border of every branch."""
    sources, targets = np.empty(len(slots), np.int64), np.empty(len(slots), np.int64)
    for front, start in enumerate(mass_starts):
        if start >= 0:
            border = nodes_of(tree, front)[tree.pivots[front] :]
            combine_rows(
                block_of(masses, start, len(border), len(border))[:, :],
                True,
                row_addresses(border, multipliers, slots, 0, sources),
                row_addresses(border, loads, slots, 0, targets),
                loads.shape[1],
                True,
            )


@kernel
def descend(
    tree: Tree,
    panels: Array,
    responses: Array,
    in_skeleton: Flags,
    slots: Array,
    fields: tuple[Array, Array, Array],
    path: Array,
    path_starts: Array,
    tensor: Tensor,
    mix: Array,
    mixed: Array,
    total: Array,
) -> None:
    """Extend `fields`, u, v and w, from the skeleton to every node, and use each row at once.

    Only the rows from a front up to its branch's top are held, in `path`, which stays in the
    cache. `total` gains Σ T[i, j, p] w̄ᵢ·uⱼ, and `mixed` is set to each field @ mix. If that
    has only two rows, w is v. Without `responses`, v is no load of u.
    """
    count, kinds = len(mix), len(mixed)
    homes = np.empty((kinds, len(slots)), np.int64)  # the address of each node's row of each field
    rows = np.empty((kinds, tree.sizes.max()), np.int64)
    for front in range(len(tree.pivots) - 1, -1, -1):
        nodes, pivots = nodes_of(tree, front), tree.pivots[front]
        for field in range(kinds):
            for place, node in enumerate(nodes):
                if place < pivots and in_skeleton[front]:
                    homes[field, node] = address_of(fields[field][slots[node]])
                elif place < pivots:
                    row = kinds * (path_starts[front] + place) + field
                    homes[field, node] = address_of(path[row])
                rows[field, place] = homes[field, node]
        if not in_skeleton[front]:
            start, size = tree.panel_starts[front], len(nodes)
            extension = block_of(panels, start, pivots, size)[:, pivots:]
            for field in range(kinds - 1, -1, -1):
                own, border = rows[field, :pivots], rows[field, pivots:size]
                combine_rows(extension, field > 0, border, own, count, False)
            if len(responses):
                response = block_of(responses, start, pivots, size - pivots)[:, :]
                combine_rows(response, True, rows[1, pivots:size], rows[0, :pivots], count, True)
        for node in nodes[:pivots]:
            for field in range(kinds):
                mixed[field, node] = row_product(mix, address_of(mix), homes[field, node])
        contract_front(front, tree.owners, nodes[:pivots], homes, tensor, mix, total)


@kernel
def path_places(tree: Tree, in_skeleton: Flags) -> Array:
    """Where each front's pivots start in the path from its branch's top."""
    starts = np.zeros(len(tree.pivots), np.int64)
    for front in range(len(starts) - 1, -1, -1):
        parent = tree.parents[front]
        if parent >= 0 and not in_skeleton[parent]:
            starts[front] = starts[parent] + tree.pivots[parent]
    return starts
