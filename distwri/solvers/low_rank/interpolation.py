"""Write a block's columns as combinations of a few of them.

It is a pivoted QR factorisation, by way of a Cholesky factor R of the Gram matrix, of which only
the chosen columns' rows are ever formed. That keeps half of the digits, so the sums are in double.
"""

import numpy as np

from distwri.arrays import Array
from distwri.compiled import kernel
from distwri.solvers.frontal.rows import address_of, combine_rows

_ROWS = 8  # of the block at a time, for each pass over the sums


@kernel
def interpolate(block: Array, tolerance: float) -> tuple[Array, Array]:
    """Return some columns' numbers and W, with each column within `tolerance` of theirs @ W."""
    height, width = block.shape
    parts, squares = block.view(np.float32), np.zeros(2 * width)
    for row in range(height):
        for place in range(2 * width):
            squares[place] += np.float64(parts[row, place]) ** 2
    left = np.empty(width)  # each column's squared distance from those chosen
    for column in range(width):
        left[column] = squares[2 * column] + squares[2 * column + 1]

    most, rank = min(height, width), 0
    factor, chosen = np.empty((most, width), np.complex128), np.empty(most, np.int64)
    rows, known = np.empty(most, np.int64), np.empty((1, most), np.complex128)
    while rank < most:
        best = int(np.argmax(left))
        if left[best] <= tolerance**2:
            break
        chosen[rank], rows[rank], own = best, address_of(factor[rank]), factor[rank]
        _gram_row(parts, best, own)
        for step in range(rank):
            known[0, step] = -factor[step, best]
        combine_rows(known[:, :], True, rows[:rank], rows[rank : rank + 1], width, True)
        scale = 1 / np.sqrt(left[best])
        for column in range(width):
            own[column] *= scale
            left[column] -= own[column].real ** 2 + own[column].imag ** 2
        left[best], rank = 0, rank + 1

    weights = np.empty((rank, width), np.complex64)
    for row in range(rank - 1, -1, -1):  # W = R[:, chosen]⁻¹R, in R's place
        for step in range(row + 1, rank):
            known[0, step] = -factor[row, chosen[step]]
        combine_rows(
            known[:, row + 1 :], False, rows[row + 1 : rank], rows[row : row + 1], width, True
        )
        scale = 1 / factor[row, chosen[row]].real
        for column in range(width):
            factor[row, column] *= scale
            weights[row, column] = factor[row, column]
    return chosen[:rank], weights


@kernel
def _gram_row(parts: Array, column: int, out: Array) -> None:
    """Set `out` to a column's products with all. `parts` interleaves real and imaginary parts."""
    height, length = parts.shape
    by_real, by_imaginary = np.zeros(length), np.zeros(length)
    for first in range(0, height - height % _ROWS, _ROWS):
        own = parts[first : first + _ROWS]
        for place in range(length):
            real, imaginary = by_real[place], by_imaginary[place]
            for row in range(_ROWS):
                value = np.float64(own[row, place])
                real += own[row, 2 * column] * value
                imaginary += own[row, 2 * column + 1] * value
            by_real[place], by_imaginary[place] = real, imaginary
    for row in range(height - height % _ROWS, height):
        for place in range(length):
            value = np.float64(parts[row, place])
            by_real[place] += parts[row, 2 * column] * value
            by_imaginary[place] += parts[row, 2 * column + 1] * value
    for place in range(len(out)):
        real = by_real[2 * place] + by_imaginary[2 * place + 1]
        out[place] = complex(real, by_real[2 * place + 1] - by_imaginary[2 * place])
