"""Intel MKL's PARDISO, called directly because pypardiso wraps real matrices only."""

import ctypes
import threading
from contextlib import closing
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Columns, Sparse, dense
from distwri.errors import SolverError
from distwri.solvers.engine import Structure
from distwri.solvers.sparsity import Fill

_ANALYSE, _FACTOR, _SOLVE, _RELEASE = 11, 22, 33, -1
_MATRIX_TYPES = {  # (real, complex)
    Structure.SYMMETRIC: (-2, 6),
    Structure.DEFINITE: (2, 4),
    Structure.GENERAL: (11, 13),
}
_ERRORS = {-2: "out of memory", -4: "zero pivot"}

# Places in PARDISO's `iparm` array, counted from zero.
_OWN_SETTINGS, _ORDERING, _PIVOT_EXPONENT, _SCALING, _TRANSPOSE = 0, 1, 9, 10, 11
_MATCHING, _BUNCH_KAUFMAN, _ZERO_BASED = 12, 20, 34
_FACTOR_ENTRIES, _FACTOR_MEGAFLOPS = 17, 18  # an analysis fills these in, if they are negative
_METIS = 2
_CONJUGATE_TRANSPOSED, _TRANSPOSED = 1, 2
_SYMMETRIC_PIVOTS, _GENERAL_PIVOTS = 8, 13  # a pivot below 10⁻ⁿ is perturbed
_ARRAY_LENGTH = 64  # of the handle, and of `iparm`


@cache
def mkl_library() -> ctypes.CDLL | None:
    """Return the MKL that pypardiso loads, or None where there is none."""
    try:
        import pypardiso
    except (ImportError, OSError):
        return None
    return pypardiso.ps.libmkl


class PardisoEngine:
    """Supernodal LU, LDLᵀ or Cholesky factors, in real or complex arithmetic."""

    def __init__(
        self,
        matrix: Sparse,
        structure: Structure,
        grid: tuple[int, ...] | None,
        count: bool = False,
    ) -> None:
        library = mkl_library()
        if library is None:
            raise SolverError("PARDISO needs Intel MKL, which is not installed")
        # Unlike `pardiso`, this takes the same integers whatever MKL_INTERFACE_LAYER says.
        self._pardiso = library["pardiso_64"]
        self._pardiso.restype = None
        self._lock = threading.Lock()
        self._handle = np.zeros(_ARRAY_LENGTH, np.int64)
        self._structure = structure
        real_type, complex_type = _MATRIX_TYPES[structure]
        self._type = complex_type if matrix.dtype.kind == "c" else real_type
        self._settings = _settings(structure)
        self._settings[[_FACTOR_ENTRIES, _FACTOR_MEGAFLOPS]] = -count
        self._sources, self._indptr, self._indices = _stored_pattern(matrix, structure)
        self._load(matrix)
        self._call(_ANALYSE)

    def factor(self, matrix: Sparse) -> None:
        self._load(matrix)
        self._call(_FACTOR)

    def solve(self, rhs: Columns, adjoint: bool) -> Array:
        conjugate = adjoint and self._structure is Structure.SYMMETRIC
        self._settings[_TRANSPOSE] = 0
        if adjoint and self._structure is Structure.GENERAL:
            is_complex = self._values.dtype.kind == "c"
            self._settings[_TRANSPOSE] = _CONJUGATE_TRANSPOSED if is_complex else _TRANSPOSED
        rows = dense(rhs.T, self._values.dtype)  # PARDISO wants each right-hand side contiguous
        if conjugate:
            np.conjugate(rows, out=rows)
        solution = np.empty_like(rows)
        self._call(_SOLVE, rows, solution)
        if conjugate:
            np.conjugate(solution, out=solution)
        del rows
        return dense(solution.T)

    def close(self) -> None:
        if self._handle.any():
            self._call(_RELEASE)
            self._handle[:] = 0

    def _load(self, matrix: Sparse) -> None:
        # PARDISO reads these values again when it solves, so they stay alive here.
        self._values = np.append(matrix.data, 0)[self._sources]

    def _call(self, phase: int, rhs: Array | None = None, solution: Array | None = None) -> None:
        def number(value: int) -> Any:
            return ctypes.byref(ctypes.c_int64(value))

        def pointer(array: Array | None) -> ctypes.c_void_p:
            return ctypes.c_void_p(None if array is None else array.ctypes.data)

        error = ctypes.c_int64(0)
        with self._lock:
            self._pardiso(
                pointer(self._handle), number(1), number(1), number(self._type), number(phase),
                number(len(self._indptr) - 1),
                pointer(self._values), pointer(self._indptr), pointer(self._indices),
                pointer(None), number(1 if rhs is None else len(rhs)), pointer(self._settings),
                number(0), pointer(rhs), pointer(solution), ctypes.byref(error),
            )  # fmt: skip
        if error.value:
            raise SolverError(f"PARDISO failed: {_ERRORS.get(error.value, f'error {error.value}')}")


def pardiso_fill(pattern: Sparse) -> Fill:
    """In PARDISO's own order, for a symmetric matrix of this pattern. Nothing is factored."""
    with closing(PardisoEngine(pattern.astype(float), Structure.SYMMETRIC, None, True)) as engine:
        entries, megaflops = map(float, engine._settings[[_FACTOR_ENTRIES, _FACTOR_MEGAFLOPS]])
    operations = 1e6 * megaflops / 2
    return Fill(entries, operations, round(operations ** (1 / 3)))  # about, in two axes or three


def _settings(structure: Structure) -> Array:
    """PARDISO's defaults add two refinement steps to every solve; we check residuals ourselves."""
    settings = np.zeros(_ARRAY_LENGTH, np.int64)
    settings[[_OWN_SETTINGS, _BUNCH_KAUFMAN, _ZERO_BASED]] = 1
    settings[_ORDERING] = _METIS
    settings[_PIVOT_EXPONENT] = _SYMMETRIC_PIVOTS
    if structure is Structure.GENERAL:
        settings[_PIVOT_EXPONENT] = _GENERAL_PIVOTS
        settings[[_SCALING, _MATCHING]] = 1
    return settings


def _stored_pattern(matrix: Sparse, structure: Structure) -> tuple[Array, Array, Array]:
    """Return the CSR pattern that PARDISO reads, and each entry's place in `matrix.data`.

    Symmetric types take the upper triangle with its whole diagonal; place -1 means a zero.
    """
    # Places are counted from one and doubled, so that halving undoes the identity added below.
    places = np.arange(1, matrix.nnz + 1)
    pattern = sparse.csr_array((2 * places, matrix.indices, matrix.indptr), matrix.shape)
    if structure is not Structure.GENERAL:
        pattern = sparse.triu(pattern, format="csr")
        pattern += sparse.eye_array(matrix.shape[0], dtype=places.dtype, format="csr")
        pattern.sort_indices()
    return pattern.data // 2 - 1, pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
