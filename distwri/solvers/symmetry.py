"""Test for symmetry with random vectors, which takes one pass and no transposed copy."""

import math
from functools import lru_cache

import numpy as np

from distwri.arrays import Array, Reals, Sparse
from distwri.compiled import kernel, lean_kernel
from distwri.solvers.frontal.pointers import pointer_to
from distwri.solvers.frontal.tensors import RowTensor
from distwri.solvers.frontal.tree import pattern_of

# Of each row or parameter, as their units may differ. It is far below a solve's allowed error.
_ROUND_OFF = 1e-13


def symmetry_and_norm(matrix: Sparse) -> tuple[bool, float]:
    """Whether A = Aᵀ to round-off, and ‖A‖∞, for a CSR matrix with no repeated entries."""
    probe, values = _probes(matrix.shape[0])[0], np.ascontiguousarray(matrix.data)
    skews, sizes = np.zeros(len(probe), values.dtype), np.empty(len(probe))
    _row_skews(*pattern_of(matrix), values, probe, skews, sizes)
    return not (abs(skews) > _ROUND_OFF * sizes).any(), sizes.max()


def is_symmetric_within(tensor: RowTensor, matrix: Sparse) -> bool:
    """Whether a derivative is as a stream needs it: symmetric, and within the matrix's pattern."""
    inside, skews, sizes = _parameter_skews(tensor, *pattern_of(matrix), *_probes(matrix.shape[0]))
    return inside and not (abs(skews) > _ROUND_OFF * sizes).any()


@lru_cache(maxsize=1)
def _probes(count: int) -> Reals:
    return np.random.default_rng(0).uniform(-1, 1, (2, count))


@lean_kernel
def _row_skews(
    indptr: Array, indices: Array, values: Array, probe: Reals, skews: Array, sizes: Reals
) -> None:
    """Add up (A − Aᵀ) @ probe, and each row's magnitudes."""
    columns, entries = pointer_to(indices), pointer_to(values)
    weights, sums = pointer_to(probe), pointer_to(skews)
    for row in range(len(probe)):
        total, size, weight = skews.dtype.type(0), 0.0, weights[row]
        for entry in range(indptr[row], indptr[row + 1]):
            total += entries[entry] * weights[columns[entry]]
            sums[columns[entry]] -= entries[entry] * weight
        for entry in range(indptr[row], indptr[row + 1]):  # apart, so that it vectorises
            value = entries[entry]
            size += math.sqrt(value.real * value.real + value.imag * value.imag)
        sums[row] += total
        sizes[row] = size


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
