"""Write a block's columns as combinations of a few of them."""

import numpy as np
from scipy import linalg

from distwri.arrays import Array

_SINGLE_RESOLUTION = 1e-3  # of the longest column: a Gram matrix keeps half of the digits


def interpolate(block: Array, tolerance: float) -> tuple[Array, Array]:
    """Return some columns' numbers and W, with each column within `tolerance` of theirs @ W.

    It is a pivoted QR factorisation, by way of the Gram matrix, which is several times as fast.
    """
    columns = np.ascontiguousarray(block)
    squares = columns.view(columns.real.dtype)
    longest = np.sqrt(np.einsum("ij,ij->j", squares, squares).reshape(-1, 2).sum(axis=1).max())
    if tolerance < _SINGLE_RESOLUTION * longest:
        columns = columns.astype(complex)
    herk, trsm = linalg.get_blas_funcs(("herk", "trsm"), (columns,))
    pstrf = linalg.get_lapack_funcs("pstrf", (columns,))
    # Fortran sees the block transposed, so this is the conjugate of its Gram matrix.
    factor, order, rank, _ = pstrf(herk(1.0, columns.T), tolerance**2, overwrite_a=True)
    order -= 1
    weights = np.zeros((rank, len(order)), block.dtype)
    weights[np.arange(rank), order[:rank]] = 1
    if 0 < rank < len(order):
        weights[:, order[rank:]] = trsm(1.0, factor[:rank, :rank], factor[:rank, rank:]).conj()
    return order[:rank], weights
