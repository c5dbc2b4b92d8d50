"""Block Thomas elimination, for the banded matrices of explicit time stepping."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from distwri.arrays import Array, Columns, Sparse, dense
from distwri.errors import SolverError
from distwri.solvers.engine import Structure


class ThomasEngine:
    """Solves with a triangular A by stepping through time, and with AᴴA + PᴴP/λ by elimination.

    A matrix of bandwidth b is block tridiagonal in blocks of b, here two time levels. With
    diagonal blocks Dₜ and sparse blocks Bₜ below them, the pivots are Sₜ = Dₜ − BₜSₜ₋₁⁻¹Bₜᴴ.
    They are dense, and one is kept for every block: the whole time history.
    """

    def __init__(self, matrix: Sparse, structure: Structure, grid: tuple[int, ...] | None) -> None:
        rows, columns = matrix.tocoo().coords
        self._dtype, self._triangular = matrix.dtype, structure is not Structure.DEFINITE
        band = max(int((rows - columns).max()), 1)
        self._blocks = [slice(first, first + band) for first in range(0, matrix.shape[0], band)]
        self._stepper: SuperLU | None = None
        self._pivots: list[Array] = []  # lower Cholesky factors of the Sₜ
        self._below: list[Sparse] = []

    def factor(self, matrix: Sparse) -> None:
        self.close()
        try:
            if self._triangular:  # in its own order a triangular matrix has no fill
                self._stepper = splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)
            else:
                self._eliminate(matrix)
        except (RuntimeError, linalg.LinAlgError) as error:
            raise SolverError(f"block elimination failed: {error}") from None

    def solve(self, rhs: Columns, adjoint: bool) -> Array:
        columns = dense(rhs, self._dtype)
        if self._stepper is not None:
            return dense(self._stepper.solve(columns, "H" if adjoint else "N"))
        blocks = self._blocks
        for index, block in enumerate(blocks):
            if index:
                columns[block] -= self._below[index - 1] @ columns[blocks[index - 1]]
            columns[block] = self._divide(index, columns[block])
        for index in reversed(range(len(blocks) - 1)):
            later = self._below[index].conj().T @ columns[blocks[index + 1]]
            columns[blocks[index]] -= self._divide(index, later)
        return columns

    def close(self) -> None:
        self._stepper, self._pivots, self._below = None, [], []

    def _eliminate(self, matrix: Sparse) -> None:
        for index, block in enumerate(self._blocks):
            pivot = matrix[block, block].toarray()
            if index:
                self._below.append(sparse.csr_array(matrix[block, self._blocks[index - 1]]))
                coupling = self._below[-1].conj().T.toarray()
                half = linalg.solve_triangular(self._pivots[-1], coupling, lower=True)
                pivot -= half.conj().T @ half
            self._pivots.append(linalg.cholesky(pivot, lower=True, check_finite=False))

    def _divide(self, index: int, columns: Array) -> Array:
        solution = linalg.cho_solve((self._pivots[index], True), columns, check_finite=False)
        return np.asarray(solution)
