"""SciPy's SuperLU: the engine that every installation has."""

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from distwri.arrays import Array, Columns, Sparse, batches, dense
from distwri.errors import SolverError
from distwri.solvers.engine import Structure

_LARGEST_INDEX = 2**31 - 1  # SuperLU also indexes its right-hand sides with 32 bits
_PIVOT_THRESHOLD = 1e-3  # of its column's largest entry, above which the diagonal is the pivot


class SuperLUEngine:
    """Sparse LU. SciPy offers no way to keep its symbolic analysis, so `factor` repeats it.

    Call `factor` and `close` on one thread: a factor that is freed on another one leaks.
    """

    def __init__(self, matrix: Sparse, structure: Structure, grid: tuple[int, ...] | None) -> None:
        self._dtype = matrix.dtype
        self._factors: SuperLU | None = None
        # Keeping to the diagonal preserves the symmetric ordering, which halves the fill.
        symmetric_mode = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.0 if structure is Structure.DEFINITE else _PIVOT_THRESHOLD,
            "options": {"SymmetricMode": True},
        }
        self._options = {} if structure is Structure.GENERAL else symmetric_mode

    def factor(self, matrix: Sparse) -> None:
        self.close()
        try:
            self._factors = splu(matrix.tocsc(), **self._options)
        except RuntimeError as error:
            raise SolverError(f"SuperLU failed: {error}") from None

    def solve(self, rhs: Columns, adjoint: bool) -> Array:
        assert self._factors is not None
        columns = dense(rhs, self._dtype)
        for batch in batches(columns.shape[1], _LARGEST_INDEX // len(columns)):
            part = np.asfortranarray(columns[:, batch])
            columns[:, batch] = self._factors.solve(part, "H" if adjoint else "N")
        return columns

    def close(self) -> None:
        self._factors = None
