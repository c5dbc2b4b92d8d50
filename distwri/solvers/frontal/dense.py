"""Products and inverses within a front: by BLAS if it is large, else by the row kernel.

Most fronts have a few dozen nodes, and there a call to BLAS costs more than its arithmetic.
"""

import numpy as np

from distwri.arrays import Array
from distwri.compiled import kernel
from distwri.solvers.frontal.blas import ADJOINT, PLAIN, gemm, invert
from distwri.solvers.frontal.rows import address_of, combine_rows

SMALL_DEPTH, _FEW_PIVOTS = 64, 32


@kernel
def multiply(form: int, left: Array, right: Array, add: bool, out: Array) -> None:
    """Set `out` to form(left) @ right, or add that. `form` may transpose or conjugate."""
    if len(right) > SMALL_DEPTH:
        gemm(1.0, form, left, right, 1.0 * add, out)
    else:
        weights = left if form == PLAIN else left.T
        combine_rows(weights, form == ADJOINT, _rows(right), _rows(out), out.shape[1], add)


@kernel
def eliminate_pivots(coupling: Array, panel: Array, scratch: Array) -> bool:
    """Turn F₁₁, at the left of `panel`, into [F₁₁⁻¹  −F₁₁⁻¹F₁₂]. False if it is singular."""
    pivots = len(panel)
    if pivots > _FEW_PIVOTS:
        regular = invert(panel[:, :pivots], scratch)
        gemm(-1.0, PLAIN, panel[:, :pivots], coupling, 0.0, panel[:, pivots:])
        return regular
    for row in range(pivots):
        for column, value in enumerate(coupling[row]):
            panel[row, pivots + column] = -value
    return _gauss_jordan(panel)


@kernel
def block_of(buffer: Array, start: int, rows: int, columns: int) -> Array:
    """View part of a flat buffer as a matrix."""
    return buffer[start : start + rows * columns].reshape((rows, columns))


@kernel
def _gauss_jordan(panel: Array) -> bool:
    """Turn [F  B] into [F⁻¹  F⁻¹B] in place, with partial pivoting."""
    pivots, size = panel.shape
    factors, saved = np.empty((pivots, 1), panel.dtype), np.empty((1, size), panel.dtype)
    chosen, sources, targets = np.empty(pivots, np.int64), _rows(saved[:, :]), _rows(panel[:, :])
    for step in range(pivots):
        best, largest = step, 0.0
        for row in range(step, pivots):
            magnitude = abs(panel[row, step].real) + abs(panel[row, step].imag)
            if magnitude > largest:
                best, largest = row, magnitude
        if largest == 0:
            return False
        chosen[step], reciprocal = best, 1 / panel[best, step]
        for column in range(size):
            saved[0, column] = panel[best, column]
        for column in range(size if best != step else 0):  # only if rows are swapped
            panel[best, column] = panel[step, column]
        panel[step, :] = 0
        for row in range(pivots):
            factors[row, 0], panel[row, step] = -reciprocal * panel[row, step], 0
        factors[step, 0], saved[0, step] = reciprocal, 1
        combine_rows(factors[:, :], False, sources, targets, size, True)
    for step in range(pivots - 1, -1, -1):  # a swap of F's rows is one of its inverse's columns
        other = chosen[step]
        for row in range(pivots if other != step else 0):
            panel[row, step], panel[row, other] = panel[row, other], panel[row, step]
    return True


@kernel
def _rows(block: Array) -> Array:
    addresses = np.empty(len(block), np.int64)
    for row in range(len(block)):
        addresses[row] = address_of(block) + row * block.strides[0]
    return addresses
