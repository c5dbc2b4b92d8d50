"""Add up the elements' matrices, straight into compressed rows.

A node couples to a box of nodes: those of the one, two or four elements that hold it.
"""

from functools import cache

import numpy as np

from distwri.arrays import Array, Reals, Sparse
from distwri.compiled import kernel, lean_kernel
from distwri.physics.elements.rules import ORDER, Rule
from distwri.solvers.frontal.rows import aligned_zeros, combine_rows
from distwri.solvers.frontal.tensors import ElementTensor, homes_of

_SIDE = ORDER + 1
_PAIRS = _SIDE**2
_ONE = np.uint32(1)
_AT_ONCE = 6  # elements, whose matrices stay in the second-level cache


@lean_kernel
def _reach(node: int, count: int) -> tuple[int, int]:
    """The first node that it couples to along one axis, and how many."""
    first = max(node - 1, 0) // ORDER * ORDER
    return first, min(node // ORDER * ORDER + _SIDE, count) - first


@kernel
def pattern(rows: int, columns: int, components: int) -> tuple[Array, Array, Array]:
    """Return where each row starts, the entries' columns, and the places of the diagonal."""
    unknowns = rows * columns * components
    indptr, diagonal = np.zeros(unknowns + 1, np.int32), np.empty(unknowns, np.int64)
    for unknown in range(unknowns):
        row, column = divmod(unknown // components, columns)
        coupled = _reach(row, rows)[1] * _reach(column, columns)[1]
        indptr[unknown + 1] = indptr[unknown] + components * coupled
    indices = np.empty(indptr[-1], np.int32)
    for unknown in range(unknowns):
        row, column = divmod(unknown // components, columns)
        (top, height), (left, width) = _reach(row, rows), _reach(column, columns)
        place = indptr[unknown]
        diagonal[unknown] = place + components * ((row - top) * width + column - left)
        diagonal[unknown] += unknown % components
        for other in range(top, top + height):
            for step in range(components * width):
                indices[place] = components * (other * columns + left) + step
                place += 1
    return indptr, indices, diagonal


def add_elements(
    tensor: ElementTensor, rules: list[Rule], weights: Array, scales: Reals, matrix: Sparse
) -> None:
    """Add Σ weight · strain · strain over the points, for `scales` times the unknowns.

    It is summed along each level of points and then over the levels, a fifth of the plain work.
    """
    (down, across), components = _pair_products(tuple(rules)), tensor.unknowns.shape[3]
    rows, columns = tensor.unknowns.shape[:2]
    width = _AT_ONCE * components**2
    factors, lines, blocks = (
        aligned_zeros(count, width, complex)
        for count in (len(across) * _SIDE, len(across) * _PAIRS, _PAIRS**2)
    )
    homes = (
        homes_of(factors).reshape(-1, _SIDE), homes_of(lines).reshape(-1, _PAIRS),
        homes_of(lines)[::_PAIRS].copy(), homes_of(blocks)[::_PAIRS].copy(),
    )  # fmt: skip
    for first in range(0, rows * columns, _AT_ONCE):
        last = min(first + _AT_ONCE, rows * columns)
        _fill_factors(tensor.forms, tensor.strains, weights, rows, columns, first, last, factors)
        _sum_up(down, across, *homes, 2 * factors.shape[1])
        _add_blocks(blocks, first, last, components, scales, matrix.indptr, matrix.data)


@cache
def _pair_products(rules: tuple[Rule, ...]) -> tuple[Reals, Reals]:
    """Of two nodes' polynomials: (pairs, terms) down, and (terms, pairs, points) across.

    There is a term for each rule, each level of its points, and the axes of two slopes.
    """
    down, across = [], []
    for rule in rules:
        products = np.einsum("api,bpk->abikp", rule.basis, rule.basis).reshape(2, 2, _PAIRS, -1)
        for level, a, b in np.ndindex(len(rule.points), 2, 2):
            down.append(products[1 - a, 1 - b, :, level])
            across.append(np.pad(products[a, b], ((0, 0), (0, _SIDE - len(rule.points)))))
    return np.column_stack(down).copy(), np.array(across)


@lean_kernel
def _fill_factors(
    forms: Array,
    strains: Array,
    weights: Array,
    rows: int,
    columns: int,
    first: int,
    last: int,
    factors: Array,
) -> None:
    """Row (term, point) gets what multiplies the slopes, for each element and two components."""
    components = strains.shape[1] // 2
    first_term = first_point = first_strain = 0
    for form in range(len(forms)):
        points, kinds = forms[form, 0], forms[form, 1]
        for element in range(first, last):
            (row, column), place = divmod(element, columns), (element - first) * components**2
            for level in range(points):
                for step in range(points):
                    point = ((row * points + level) * columns + column) * points + step
                    own, weight = first_strain + point * kinds, weights[first_point + point]
                    for left in range(strains.shape[1]):
                        for right in range(left + 1):
                            total = 0j
                            for strain in range(own, own + kinds):
                                total += strains[strain, left] * strains[strain, right]
                            total *= weight
                            for one, other in ((left, right), (right, left)):
                                term = first_term + 4 * level + 2 * (one & 1) + (other & 1)
                                pair = (one >> 1) * components + (other >> 1)
                                factors[term * _SIDE + step, place + pair] = total
        first_term += 4 * points
        first_point += rows * columns * points**2
        first_strain += rows * columns * points**2 * kinds


@lean_kernel
def _sum_up(
    down: Reals,
    across: Reals,
    factors: Array,
    pairs: Array,
    lines: Array,
    blocks: Array,
    width: int,
) -> None:
    """These four are addresses. A line is the rows of all one term's pairs of nodes across."""
    for term in range(len(across)):
        combine_rows(across[term], False, factors[term], pairs[term], width, False)
    combine_rows(down, False, lines, blocks, _PAIRS * width, False)


@lean_kernel
def _add_blocks(
    blocks: Array,
    first: int,
    last: int,
    components: int,
    scales: Reals,
    indptr: Array,
    values: Array,
) -> None:
    """Row (i, k, j, m) of `blocks` couples the nodes (i, j) and (k, m) of each element."""
    rows, columns = scales.shape
    for element in range(first, last):
        top, left = divmod(element, columns // ORDER)
        top, left = ORDER * top, ORDER * left
        for node in range(_PAIRS):
            i, j = node // _SIDE, node % _SIDE
            first_row, (first_column, width) = _reach(top + i, rows)[0], _reach(left + j, columns)
            corner = (top - first_row) * width + left - first_column
            own_scale = scales[top + i, left + j]
            for component in range(components):
                start = indptr[components * ((top + i) * columns + left + j) + component]
                # Unsigned indices spare the test for negative ones.
                own = np.uint32(components * ((element - first) * components + component))
                for k in range(_SIDE):
                    for m in range(_SIDE):
                        scale = own_scale * scales[np.uint32(top + k), np.uint32(left + m)]
                        pair = np.uint32((i * _SIDE + k) * _PAIRS + j * _SIDE + m)
                        at = np.uint32(start + components * (corner + k * width + m))
                        values[at] += _scaled(blocks[pair, own], scale)
                        if components == 2:
                            values[at + _ONE] += _scaled(blocks[pair, own + _ONE], scale)


@lean_kernel
def _scaled(value: complex, scale: float) -> complex:
    """Numba would make the scale complex first."""
    return complex(scale * value.real, scale * value.imag)
