"""The passes over the branches: the subtrees that hang from a skeleton and hold no station.

There the multiplier has no load, so v₁ = X̄v₂ on every front: its values on a branch's border fix
it throughout. If v is also the load of u, as in the penalty method, then all that a branch adds to
the load on its border is M̄v₂, and inside it u₁ = Xu₂ + Ȳv₂. M and Y follow from the children's M
as a Schur complement does, at a cost that does not depend on the number of columns:

    C = M₁₂ + (M₁₁ + I)X        M = M₂₂ + M₂₁X + XᴴC        Y = F₁₁⁻ᴴC
"""

import numpy as np

from distwri.arrays import Array, Flags
from distwri.compiled import kernel, lean_kernel
from distwri.solvers.frontal.assembly import assemble, push, with_room
from distwri.solvers.frontal.blas import ADJOINT, PLAIN
from distwri.solvers.frontal.dense import complete, multiply
from distwri.solvers.frontal.pointers import Block, Pointer, pointer_to, pointers_to, prefetch
from distwri.solvers.frontal.rows import address_of, combine, row_product
from distwri.solvers.frontal.sweeps import note_rows
from distwri.solvers.frontal.tensors import Tensor, contract_front
from distwri.solvers.frontal.tree import Tree


def climb(
    tree: Tree, panels: Array, mass_starts: Array, masses: Array, responses: Array, fronts: Array
) -> None:
    """For the `fronts` of some whole branches, fill in each Y, and M for those with a place."""
    waiting, places = np.full(len(fronts) + 1, -1), np.empty(len(tree.owners), np.int64)
    _climb(tree, panels, mass_starts, masses, responses, fronts, waiting, places, panels[:0])


@kernel
def _climb(
    whole: Tree,
    panels: Array,
    mass_starts: Array,
    masses: Array,
    responses: Array,
    fronts: Array,
    stacked: Array,
    places: Array,
    stack: Array,
) -> Array:
    tree, waiting, top = pointers_to(whole), pointer_to(stacked), 0
    for front in fronts:
        pivots, size, start = tree.pivots[front], tree.sizes[front], tree.panel_starts[front]
        stack, border = with_room(stack, top, size, 0), size - pivots
        prefetch(pointer_to(panels) + start, pivots * size)
        prefetch(pointer_to(responses) + start, pivots * border)
        matrix, children, used = assemble(
            tree, front, pointer_to(stack) + top, waiting, pointer_to(places)
        )
        top, waiting = top - used, waiting + -children
        panel = Block(pointer_to(panels) + start, size)
        mass = _carry_mass(matrix, pivots, children == 0, panel, pointer_to(responses) + start)
        if mass_starts[front] >= 0:
            complete(mass, border, ADJOINT, Block(pointer_to(masses) + mass_starts[front], border))
        else:
            push(mass, border, pointer_to(stack) + top)
            top, waiting = top + border * border, waiting + 1
            waiting[0] = front
    return stack


@lean_kernel
def _carry_mass(
    matrix: Block, pivots: int, is_leaf: bool, panel: Block, response: Pointer
) -> Block:
    """Write Y, and return M within the matrix."""
    border, stride = panel.stride - pivots, matrix.stride
    extension, mass = (
        Block(panel.start + pivots, panel.stride),
        Block(matrix.start + pivots * (stride + 1), stride),
    )
    coupling = extension if is_leaf else Block(matrix.start + pivots, stride)
    rectangle, square = (pivots, pivots, border), (border, pivots, border)
    if pivots and not is_leaf:
        complete(matrix, pivots, ADJOINT, matrix)
        for row in range(pivots):
            matrix.start[row * (stride + 1)] += 1
        multiply(1, ADJOINT, coupling, extension, True, mass, square, True)
        multiply(1, PLAIN, matrix, extension, True, coupling, rectangle, False)
    if pivots:
        multiply(1, ADJOINT, extension, coupling, True, mass, square, True)
        multiply(1, ADJOINT, panel, coupling, False, Block(response, border), rectangle, False)
    return mass


def add_loads(
    tree: Tree, mass_starts: Array, masses: Array, slots: Array, multipliers: Array, loads: Array
) -> None:
    """b₂ += M̄v₂ on the border of every branch."""
    _add_loads(tree, mass_starts, masses, slots, multipliers, loads, np.empty(2 * len(slots), int))


@lean_kernel
def _add_loads(
    whole: Tree,
    mass_starts: Array,
    masses: Array,
    slots: Array,
    multipliers: Array,
    loads: Array,
    addresses: Array,
) -> None:
    tree, sources, count = pointers_to(whole), pointer_to(addresses), loads.shape[1]
    for front in range(len(mass_starts)):
        if mass_starts[front] >= 0:
            border = tree.nodes + (tree.starts[front] + tree.pivots[front])
            size, mass = (
                tree.sizes[front] - tree.pivots[front],
                pointer_to(masses) + mass_starts[front],
            )
            note_rows(
                border, size, Block(pointer_to(multipliers), count), pointer_to(slots), sources
            )
            note_rows(
                border, size, Block(pointer_to(loads), count), pointer_to(slots), sources + size
            )
            combine(mass, size, 1, True, sources, size, sources + size, size, count, 1, True)


@lean_kernel
def descend(
    whole: Tree,
    panels: Array,
    responses: Array,
    in_skeleton: Flags,
    homes: Array,
    addresses: Array,
    tensor: Tensor,
    mix: Array,
    mixed: Array,
    total: Array,
) -> None:
    """Extend the fields u, v and w from the skeleton to every node, and use each row at once.

    `homes` has the address of each node's row of each field. `total` gains Σ T[i, j, p] w̄ᵢ·uⱼ, and
    `mixed` is set to u @ mix and v @ mix. With only two fields, w is v. Without `responses`, v is
    no load of u.
    """
    tree, rows, count = pointers_to(whole), pointer_to(addresses), len(mix)
    for front in range(len(in_skeleton) - 1, -1, -1):
        nodes, size, pivots = tree.nodes + tree.starts[front], tree.sizes[front], tree.pivots[front]
        start, border = tree.panel_starts[front], size - pivots
        if front and not in_skeleton[front - 1]:
            _prefetch_front(tree, front - 1, pointer_to(panels), responses)
        if not in_skeleton[front]:
            for field in range(len(homes)):
                own, home = rows + field * size, pointer_to(homes) + field * homes.shape[1]
                for place in range(size):
                    own[place] = home[nodes[place]]
                extension = pointer_to(panels) + (start + pivots)
                combine(
                    extension,
                    size,
                    1,
                    field > 0,
                    own + pivots,
                    border,
                    own,
                    pivots,
                    count,
                    1,
                    False,
                )
            if len(responses):
                response = pointer_to(responses) + start
                combine(
                    response,
                    border,
                    1,
                    True,
                    rows + (size + pivots),
                    border,
                    rows,
                    pivots,
                    count,
                    1,
                    True,
                )
        for place in range(pivots):
            for field in range(2):
                mixed[field, nodes[place]] = row_product(
                    mix, address_of(mix), homes[field, nodes[place]]
                )
        contract_front(front, whole.owners, nodes, pivots, homes, tensor, mix, total)


@lean_kernel
def _prefetch_front(tree: Tree, front: int, panels: Pointer, responses: Array) -> None:
    """Its X and Y. The descent goes backwards through memory, which no processor foresees."""
    start, pivots, size = tree.panel_starts[front], tree.pivots[front], tree.sizes[front]
    for row in range(pivots):
        prefetch(panels + (start + row * size + pivots), size - pivots)
    if len(responses):
        prefetch(pointer_to(responses) + start, pivots * (size - pivots))


def path_rows(tree: Tree, in_skeleton: Flags) -> Array:
    """Each node's place on the path from its branch's top, if it lies in a branch.

    Only the rows on that path are needed at a time, so they stay in the cache.
    """
    places = np.zeros(len(tree.owners), np.int64)
    _note_paths(tree, in_skeleton, np.zeros(len(in_skeleton) + 1, np.int64), places)
    return places


@lean_kernel
def _note_paths(whole: Tree, in_skeleton: Flags, ends: Array, places: Array) -> None:
    """The last of the `ends` is a zero, for a root's parent."""
    tree = pointers_to(whole)
    for front in range(len(in_skeleton) - 1, -1, -1):
        if not in_skeleton[front]:
            first = ends[tree.parents[front]]
            ends[front] = first + tree.pivots[front]
            for place in range(tree.pivots[front]):
                places[tree.nodes[tree.starts[front] + place]] = first + place
