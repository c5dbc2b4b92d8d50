"""Sparsity patterns, for matrices whose stored entries come and go with their values."""

import numpy as np
from scipy import sparse

from distwri.arrays import Sparse


def symmetric_pattern(matrix: Sparse) -> Sparse:
    """True at each stored entry and its mirror image, of which round-off may leave only one."""
    parts = np.ones(len(matrix.indices), bool), matrix.indices, matrix.indptr
    stored = sparse.csr_array(parts, matrix.shape)
    return stored + stored.T


def lasting_pattern(matrix: Sparse, derivative: sparse.coo_array) -> Sparse:
    """With the entries that other models will fill, which a uniform one may leave at zero."""
    places = np.hstack([matrix.tocoo().coords, derivative.coords[:2]])
    stored = sparse.csr_array((np.ones(len(places[0]), bool), tuple(places)), matrix.shape)
    return symmetric_pattern(stored)


def padded(matrix: Sparse, pattern: Sparse) -> Sparse | None:
    """A copy that stores just the pattern's entries, or None if that would lose any."""
    matrix = matrix.copy()
    matrix.sum_duplicates()
    values = matrix[pattern.tocoo().coords]
    if np.count_nonzero(values) < np.count_nonzero(matrix.data):
        return None
    return sparse.csr_array((values, pattern.indices, pattern.indptr), matrix.shape)
