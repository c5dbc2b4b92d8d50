"""Add up the elements' matrices, straight into compressed rows.

A node couples to a box of nodes: those of the one, two or four elements that hold it.
"""

import numpy as np

from distwri.arrays import Array, Reals
from distwri.compiled import kernel
from distwri.physics.elements.rules import ORDER

_SIDE = ORDER + 1
_PAIRS = _SIDE**2


@kernel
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


@kernel
def add_form(
    basis: Reals, weights: Array, strains: Array, scales: Reals, indptr: Array, values: Array
) -> None:
    """Sum over each row of points first, and then over the rows: a fifth of the plain work."""
    points, components = basis.shape[1], strains.shape[3]
    # For slopes a and b of two polynomials: their products at each point, down and across.
    down, across = np.empty((2, 2, points, _PAIRS)), np.empty((2, 2, points, _PAIRS))
    for a, b, point, i, k in np.ndindex(2, 2, points, _SIDE, _SIDE):
        down[a, b, point, i * _SIDE + k] = basis[1 - a, point, i] * basis[1 - b, point, k]
        across[a, b, point, i * _SIDE + k] = basis[a, point, i] * basis[b, point, k]
    # Real and imaginary parts lie apart, so that the loops vectorise.
    line = np.empty(components**2 * 2 * _PAIRS)
    block = np.empty((_PAIRS, len(line)))
    for row, column in np.ndindex(len(weights) // points, weights.shape[1] // points):
        block[:] = 0
        for a, b, level in np.ndindex(2, 2, points):
            line[:] = 0
            z = row * points + level
            for point in range(points):
                x = column * points + point
                for c, d in np.ndindex(components, components):
                    factor = 0j
                    for strain in range(strains.shape[2]):
                        factor += strains[z, x, strain, c, a] * strains[z, x, strain, d, b]
                    factor *= weights[z, x]
                    first = (c * components + d) * 2 * _PAIRS
                    for pair in range(_PAIRS):
                        line[first + pair] += factor.real * across[a, b, point, pair]
                    for pair in range(_PAIRS):
                        line[first + _PAIRS + pair] += factor.imag * across[a, b, point, pair]
            for pair in range(_PAIRS):
                product = down[a, b, level, pair]
                if product != 0:
                    for place in range(len(line)):
                        block[pair, place] += product * line[place]
        _add_block(block, ORDER * row, ORDER * column, components, scales, indptr, values)


@kernel
def _add_block(
    block: Reals, top: int, left: int, components: int, scales: Reals, indptr: Array, values: Array
) -> None:
    rows, columns = scales.shape
    for i, j, c in np.ndindex(_SIDE, _SIDE, components):
        first_row, (first_column, width) = _reach(top + i, rows)[0], _reach(left + j, columns)
        start = indptr[components * ((top + i) * columns + left + j) + c]
        for k in range(_SIDE):
            place = start + components * ((top + k - first_row) * width + left - first_column)
            for m in range(_SIDE):
                scale = scales[top + i, left + j] * scales[top + k, left + m]
                for d in range(components):
                    at = (c * components + d) * 2 * _PAIRS + j * _SIDE + m
                    own = complex(block[i * _SIDE + k, at], block[i * _SIDE + k, at + _PAIRS])
                    values[place + components * m + d] += scale * own
