"""The two passes up the tree: the factorisation, and the Gram matrix of solutions.

A front is the dense matrix F = [F₁₁ F₁₂; F₂₁ F₂₂] over its pivots (1) and its border (2). Its
panel in the factor is [F₁₁⁻¹  X] with X = −F₁₁⁻¹F₁₂. Only upper triangles are assembled.
"""

import numpy as np

from distwri.arrays import Array, Flags
from distwri.compiled import kernel
from distwri.solvers.frontal.blas import ADJOINT, PLAIN, block_of, invert, multiply
from distwri.solvers.frontal.tree import Tree

_STRIP_ROWS = 48  # a triangle is updated in strips; narrower ones waste less but run slower


@kernel
def factor(
    tree: Tree, indptr: Array, indices: Array, values: Array, mirror: int, panels: Array
) -> bool:
    """Fill `panels`. `mirror` is the form that turns F₁₂ into F₂₁. Return False on a zero pivot."""
    work = np.empty(tree.widest**2, panels.dtype)
    scratch = np.empty(64 * tree.widest, panels.dtype)
    stack = np.empty(tree.stack_entries, panels.dtype)
    waiting = [(-1, 0)]  # (front, where its block ends on the stack)
    places = np.zeros(len(tree.owners), np.int64)
    for front, pivots in enumerate(tree.pivots):
        nodes = tree.nodes[tree.starts[front] : tree.starts[front + 1]]
        matrix = _assemble_children(tree, front, stack, waiting, places, work)
        for row in range(pivots):
            for entry in range(indptr[nodes[row]], indptr[nodes[row] + 1]):
                if tree.owners[indices[entry]] >= front:
                    matrix[row, places[indices[entry]]] += values[entry]

        panel = block_of(panels, tree.panel_starts[front], pivots, len(nodes))
        inverse, extension = panel[:, :pivots], panel[:, pivots:]
        _complete(matrix[:pivots, :pivots], mirror, inverse)
        if not invert(inverse, scratch):
            return False
        multiply(-1.0, PLAIN, inverse, matrix[:pivots, pivots:], 0.0, extension)
        _update_triangle(mirror, matrix[:pivots, pivots:], extension, matrix[pivots:, pivots:])
        _push(front, matrix[pivots:, pivots:], stack, waiting)
    return True


@kernel
def growth(tree: Tree, panels: Array) -> Array:
    """Return each front's root-mean-square row norm of X, which is large where it resonates."""
    norms = np.empty(len(tree.pivots))
    for front, pivots in enumerate(tree.pivots):
        size = tree.starts[front + 1] - tree.starts[front]
        panel = block_of(panels, tree.panel_starts[front], pivots, size)
        total = 0.0
        for row in range(pivots):
            for value in panel[row, pivots:]:
                total += value.real**2 + value.imag**2
        norms[front] = np.sqrt(total / pivots)
    return norms


@kernel
def gram(tree: Tree, panels: Array, solved: Flags, slots: Array, solution: Array) -> Array:
    """Return WᴴW over all nodes, from W's rows `solution[slots]` on the `solved` fronts alone.

    Below the solved fronts the right-hand sides are zero, so there w₁ = X w₂. The squared norm
    over a whole subtree is then w₂ᴴMw₂, and M follows from the children's as a Schur complement
    does: M = M₂₂ + M₂₁X + Xᴴ(M₁₂ + (M₁₁ + I)X). That costs the same for any number of columns.
    """
    columns = solution.shape[1]
    total = np.zeros((columns, columns), panels.dtype)
    work = np.empty(tree.widest**2, panels.dtype)
    full = np.empty(tree.widest**2, panels.dtype)
    rows = np.empty((tree.widest, columns), panels.dtype)
    weighted = np.empty((tree.widest, columns), panels.dtype)
    stack = np.empty(tree.stack_entries, panels.dtype)
    waiting = [(-1, 0)]
    places = np.zeros(len(tree.owners), np.int64)
    for front, pivots in enumerate(tree.pivots):
        nodes = tree.nodes[tree.starts[front] : tree.starts[front + 1]]
        if solved[front]:
            own = _take(solution, slots, nodes[:pivots], rows)
            _update_triangle(ADJOINT, own[:, :], own[:, :], total[:, :])
            continue

        matrix = _assemble_children(tree, front, stack, waiting, places, work)
        extension = block_of(panels, tree.panel_starts[front], pivots, len(nodes))[:, pivots:]
        coupling, form = matrix[:pivots, pivots:], matrix[pivots:, pivots:]
        inner = block_of(full, 0, pivots, pivots)[:, :]
        _complete(matrix[:pivots, :pivots], ADJOINT, inner)
        for row in range(pivots):
            inner[row, row] += 1
        _update_triangle(ADJOINT, coupling, extension, form)
        multiply(1.0, PLAIN, inner, extension, 1.0, coupling)
        _update_triangle(ADJOINT, extension, coupling, form)

        parent = tree.parents[front]
        if parent >= 0 and not solved[parent]:
            _push(front, form, stack, waiting)
            continue
        border = _take(solution, slots, nodes[pivots:], rows)[:, :]
        whole_form = block_of(full, 0, len(border), len(border))[:, :]
        _complete(form, ADJOINT, whole_form)
        multiply(1.0, PLAIN, whole_form, border, 0.0, weighted[: len(border), :])
        _update_triangle(ADJOINT, border, weighted[: len(border), :], total[:, :])
    _complete(total[:, :], ADJOINT, total[:, :])
    return total


@kernel
def _assemble_children(
    tree: Tree, front: int, stack: Array, waiting: list[tuple[int, int]], places: Array, work: Array
) -> Array:
    """Sum the blocks that a front's children left on the stack, and note its nodes' places."""
    nodes = tree.nodes[tree.starts[front] : tree.starts[front + 1]]
    for place, node in enumerate(nodes):
        places[node] = place
    work[: len(nodes) ** 2] = 0
    matrix = block_of(work, 0, len(nodes), len(nodes))
    while len(waiting) > 1 and tree.parents[waiting[-1][0]] == front:
        child, _ = waiting.pop()
        border = tree.nodes[tree.starts[child] + tree.pivots[child] : tree.starts[child + 1]]
        block = block_of(stack, waiting[-1][1], len(border), len(border))
        targets = np.empty(len(border), np.uint32)
        for place, node in enumerate(border):
            targets[place] = places[node]
        for row in range(len(border)):
            target, source, columns = matrix[targets[row]], block[row, row:], targets[row:]
            for column in range(len(source)):
                target[columns[column]] += source[column]
    return matrix


@kernel
def _push(front: int, triangle: Array, stack: Array, waiting: list[tuple[int, int]]) -> None:
    size, top = len(triangle), waiting[-1][1]
    block = block_of(stack, top, size, size)
    for row in range(size):
        target, source = block[row, row:], triangle[row, row:]
        for column in range(len(target)):
            target[column] = source[column]
    waiting.append((front, top + size * size))


@kernel
def _update_triangle(form: int, left: Array, right: Array, out: Array) -> None:
    """Add form(left) @ right to the upper triangle of `out`; the rest of `out` is spoiled."""
    for first in range(0, len(out), _STRIP_ROWS):
        last = first + _STRIP_ROWS
        multiply(1.0, form, left[:, first:last], right[:, first:], 1.0, out[first:last, first:])


@kernel
def _complete(triangle: Array, mirror: int, out: Array) -> None:
    """Write the whole symmetric or Hermitian matrix whose upper triangle is given."""
    for row in range(len(out)):
        for column in range(row, len(out)):
            value = triangle[row, column]
            out[column, row] = value.conjugate() if mirror == ADJOINT else value
            out[row, column] = value


@kernel
def _take(solution: Array, slots: Array, nodes: Array, buffer: Array) -> Array:
    for row, node in enumerate(nodes):
        for column in range(solution.shape[1]):
            buffer[row, column] = solution[slots[node], column]
    return buffer[: len(nodes)]
