"""The small dense system that the penalty leaves on the receivers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import linalg

from distwri.arrays import Array, Reals, batches
from distwri.errors import SolverError
from distwri.objectives.spread import Spread

_CACHE_BYTES = 2**27
_OPERATIONS_AT_ONCE = 2**31  # SciPy holds Python's lock, and so stops a worker's heartbeat

_Key: TypeAlias = tuple[int, bytes]  # a spread's source, and the weights


@dataclass(frozen=True)
class FactoredGram:
    """FFᴴ, in the place of ZᴴZ."""

    factor: Array  # F, (L, rank)

    def __matmul__(self, columns: Array) -> Array:
        return self.factor @ (columns.conj().T @ self.factor).conj().T


@dataclass(frozen=True)
class AppliedGram:
    """ZᴴZ, where it is too large to form."""

    apply: Callable[[Array], Array]
    tolerance: float | None = None  # of a fit with it, if that need not be exact

    def __matmul__(self, columns: Array) -> Array:
        products, wanted = np.zeros_like(columns), columns.any(axis=0)  # many have converged
        products[:, wanted] = self.apply(columns[:, wanted])
        return products


Gram: TypeAlias = Array | FactoredGram | AppliedGram


def cached_sources(weights: Reals) -> int:
    """How many of these (L, B) sources' factors a system is sure to keep."""
    traces = max(int(np.count_nonzero(weights, axis=0).max()), 1)
    return max(_CACHE_BYTES // (np.dtype(complex).itemsize * traces**2), 1)


class ReceiverSystem:
    """w⁻² + ZᴴZ/λ. A source that misses some receivers uses a principal submatrix of it."""

    def __init__(
        self, gram: Array | FactoredGram, penalty: float, spread: Spread | None = None
    ) -> None:
        """With a `spread`, each of its sources has a system of its own, on its traces."""
        self.gram, self._penalty, self._spread = gram, penalty, spread
        self._choleskys: dict[_Key, Array] = {}

    def solve(self, differences: Array, trace_weights: Reals) -> Array:
        """Apply the inverse to (L, B) columns, with one factorisation for each set of weights."""
        weighted = trace_weights * differences
        alike: dict[_Key, list[int]] = {}
        for column, weights in enumerate(trace_weights.T):
            alike.setdefault((column if self._spread else 0, weights.tobytes()), []).append(column)
        for key, columns in alike.items():
            weights = trace_weights[:, columns[0]]
            if weights.any():
                recorded = np.flatnonzero(weights)[:, None], columns
                weighted[recorded] = self._solve_recorded(key, weights, weighted[recorded])
        return trace_weights * weighted

    def _solve_recorded(self, key: _Key, weights: Reals, columns: Array) -> Array:
        """Apply the inverse of I + wZᴴZw/λ on the recorded traces."""
        recorded = weights > 0
        scales, factor = weights[recorded] / np.sqrt(self._penalty), self._choleskys.get(key)
        if not isinstance(self.gram, FactoredGram):
            if factor is None:
                own = self._spread.gram_of(key[0], self.gram) if self._spread else self.gram
                matrix = own[np.ix_(recorded, recorded)] * np.outer(scales, scales)
                factor = self._cholesky(key, matrix)
            return _cholesky_solve(factor, columns)
        tall = scales[:, None] * self.gram.factor[recorded]  # by Woodbury's identity
        if not tall.size:
            return columns
        if factor is None:
            factor = self._cholesky(key, tall.conj().T @ tall)
        inner = (columns.conj().T @ tall).conj().T
        return columns - tall @ _cholesky_solve(factor, inner)

    def _cholesky(self, key: _Key, matrix: Array) -> Array:
        """The upper factor of I + matrix, which is kept in place of the oldest if need be."""
        matrix[np.diag_indices_from(matrix)] += 1
        try:
            factor = np.linalg.cholesky(matrix.T).T  # NumPy's releases that lock
        except np.linalg.LinAlgError:
            raise SolverError(
                "the penalty is so small that round-off swamps it; raise it"
            ) from None
        if len(self._choleskys) * factor.nbytes >= _CACHE_BYTES:
            del self._choleskys[next(iter(self._choleskys))]
        self._choleskys[key] = factor
        return factor


def _cholesky_solve(upper: Array, columns: Array) -> Array:
    """By LAPACK itself: for one shot's few traces, SciPy's checks would take the most time."""
    solve = linalg.get_lapack_funcs("potrs", (upper, columns))
    if upper.size * columns.shape[1] <= _OPERATIONS_AT_ONCE:
        return solve(upper, columns)[0]
    parts = batches(columns.shape[1], max(_OPERATIONS_AT_ONCE // upper.size, 1))
    return np.hstack([solve(upper, columns[:, part])[0] for part in parts])
