"""The small dense system that the penalty leaves on the receivers."""

import numpy as np
from scipy import linalg

from distwri.arrays import Array, Reals
from distwri.errors import SolverError

_CACHE_BYTES = 2**27


def cached_sources(weights: Reals) -> int:
    """How many of these (L, B) sources' factors a system is sure to keep."""
    traces = max(int(np.count_nonzero(weights, axis=0).max()), 1)
    return max(_CACHE_BYTES // (np.dtype(complex).itemsize * traces**2), 1)


class ReceiverSystem:
    """w⁻² + ZᴴZ/λ. A source that misses some receivers uses a principal submatrix of it."""

    def __init__(self, gram: Array, penalty: float) -> None:
        self.gram, self._penalty = gram, penalty
        self._choleskys: dict[bytes, Array] = {}

    def solve(self, differences: Array, trace_weights: Reals) -> Array:
        """Apply the inverse to (L, B) columns, with one factorisation for each set of weights."""
        weighted = trace_weights * differences
        alike: dict[bytes, list[int]] = {}
        for column, weights in enumerate(trace_weights.T):
            alike.setdefault(weights.tobytes(), []).append(column)
        for columns in alike.values():
            weights = trace_weights[:, columns[0]]
            if weights.any():
                recorded = np.ix_(weights > 0, np.array(columns))
                factor = self._cholesky(weights), False
                weighted[recorded] = linalg.cho_solve(
                    factor, weighted[recorded], check_finite=False
                )
        return trace_weights * weighted

    def _cholesky(self, weights: Reals) -> Array:
        """The upper factor of I + wZᴴZw/λ on the recorded traces."""
        key, recorded = weights.tobytes(), weights > 0
        if key in self._choleskys:
            return self._choleskys[key]
        scales = weights[recorded] / np.sqrt(self._penalty)
        matrix = self.gram[np.ix_(recorded, recorded)] * np.outer(scales, scales)
        matrix[np.diag_indices_from(matrix)] += 1
        try:
            factor = linalg.cholesky(matrix, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            raise SolverError(
                "the penalty is so small that round-off swamps it; raise it"
            ) from None
        if len(self._choleskys) * factor.nbytes < _CACHE_BYTES:
            self._choleskys[key] = factor
        return factor
