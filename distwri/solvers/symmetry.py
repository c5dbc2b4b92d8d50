"""Test for symmetry with random vectors, which takes one pass and no transposed copy."""

from functools import lru_cache

import numpy as np

from distwri.arrays import Array, Reals, Sparse
from distwri.compiled import kernel
from distwri.solvers.frontal.tensors import RowTensor
from distwri.solvers.frontal.tree import pattern_of

# Of each row or parameter, as their units may differ. It is far below a solve's allowed error.
_ROUND_OFF = 1e-13


def symmetry_and_norm(matrix: Sparse) -> tuple[bool, float]:
    """Whether A = Aᵀ to round-off, and ‖A‖∞, for a CSR matrix with no repeated entries."""
    skews, sizes = _row_skews(*pattern_of(matrix), matrix.data, _probes(matrix.shape[0])[0])
    return not (abs(skews) > _ROUND_OFF * sizes).any(), sizes.max()


def is_symmetric_within(tensor: RowTensor, matrix: Sparse) -> bool:
    """Whether a derivative is as a stream needs it: symmetric, and within the matrix's pattern."""
    inside, skews, sizes = _parameter_skews(tensor, *pattern_of(matrix), *_probes(matrix.shape[0]))
    return inside and not (abs(skews) > _ROUND_OFF * sizes).any()


@lru_cache(maxsize=1)
def _probes(count: int) -> Reals:
    return np.random.default_rng(0).uniform(-1, 1, (2, count))


@kernel
def _row_skews(indptr: Array, indices: Array, values: Array, probe: Reals) -> tuple[Array, Reals]:
    """(A − Aᵀ) @ probe, and the sum of each row's magnitudes."""
    skews, sizes = np.zeros(len(probe), values.dtype), np.zeros(len(probe))
    for row in range(len(probe)):
        own, columns = values[indptr[row] : indptr[row + 1]], indices[indptr[row] : indptr[row + 1]]
        total, size, weight = values.dtype.type(0), 0.0, probe[row]
        for entry in range(len(own)):
            column = np.uint32(columns[entry])
            total += own[entry] * probe[column]
            skews[column] -= own[entry] * weight
        for entry in range(len(own)):  # apart, so that it vectorises
            size += np.sqrt(own[entry].real ** 2 + own[entry].imag ** 2)
        skews[row] += total
        sizes[row] = size
    return skews, sizes


@kernel
def _parameter_skews(
    tensor: RowTensor, indptr: Array, indices: Array, left: Reals, right: Reals
) -> tuple[bool, Array, Reals]:
    """Whether T lies within the pattern; and for each parameter lᵀTr − rᵀTl, and T's size."""
    row_starts, columns, parameters, values, count = tensor
    coupled_to, inside = np.full(len(left), -1), True
    skews, sizes = np.zeros(count, values.dtype), np.zeros(count)
    for row in range(len(left)):
        for column in indices[indptr[row] : indptr[row + 1]]:
            coupled_to[column] = row
        for entry in range(row_starts[row], row_starts[row + 1]):
            column, parameter, value = columns[entry], parameters[entry], values[entry]
            inside &= coupled_to[column] == row
            skews[parameter] += value * (left[row] * right[column] - right[row] * left[column])
            sizes[parameter] += abs(value.real) + abs(value.imag)
    return inside, skews, sizes
