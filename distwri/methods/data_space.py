"""The penalty state through a small dense system on the receivers.

With Z = A⁻ᴴPᴴ, the Woodbury identity gives

    y = (w⁻² + ZᴴZ/λ)⁻¹ (d − Zᴴq)        v = Z y        u = A⁻¹(q + v/λ)

Only A is factored, so the fill is small and the condition number is not squared. A source
that misses some receivers uses a principal submatrix of ZᴴZ.
"""

import numpy as np
from scipy import linalg, sparse

from distwri.arrays import Array, Columns, Reals, Sparse, batches
from distwri.errors import SolverError
from distwri.methods.route import Fields, Load, add_columns
from distwri.solvers.checked import CheckedSolver

CHOLESKY_CACHE_BYTES = 2**27


class DataSpace:
    def __init__(
        self, solver: CheckedSolver, receivers: Sparse, batch: int, keep_greens: bool
    ) -> None:
        """With `keep_greens` Z is stored; otherwise products with it are sparse solves."""
        self.solver, self._receivers = solver, receivers
        self._injection = sparse.csc_array(receivers.conj().T)
        self._batch, self._keep_greens = batch, keep_greens
        self._greens: Array | None = None
        self._choleskys: dict[bytes, Array] = {}

    def factor(self, matrix: Sparse, penalty: float) -> None:
        self.solver.factor(matrix)
        self._penalty = penalty
        self._choleskys.clear()
        if not self._keep_greens:
            self._gram = self.solver.gram(self._injection, self._batch)
            return
        if self._greens is None:
            self._greens = np.empty(self._injection.shape, matrix.dtype)
        for batch in batches(self._injection.shape[1], self._batch):
            self._greens[:, batch] = self.solver.solve(self._injection[:, batch], adjoint=True)
        self._gram = self._sample(self._greens)

    def solve(self, load: Load) -> Fields:
        multipliers = self.multipliers(load)
        return Fields(self.solver.solve_built(lambda: self._relax(load, multipliers)), multipliers)

    def multipliers(self, load: Load) -> Array:
        if load.forcing is None:
            return self._expand(self._residuals(load, load.sources))
        forced = self.solver.solve(load.forcing, adjoint=True)
        forced += self._expand(self._residuals(load, self._relax(load, forced)))
        return forced

    def values(self, load: Load, penalties: Reals) -> Reals:
        """The objective ½ Re rᴴy, with r = d − Zᴴq, for several λ from the one factorisation."""
        differences, values = load.data - self._sample(load.sources), []
        for penalty in penalties:
            self._penalty = penalty
            self._choleskys.clear()
            values.append(np.vdot(differences, self._shrink(differences, load.weights)).real / 2)
        return np.array(values)

    def _relax(self, load: Load, multipliers: Array) -> Array:
        """q + v/λ."""
        return add_columns(multipliers * (1 / self._penalty), load.sources)

    def _sample(self, sources: Columns) -> Array:
        """Zᴴq."""
        if self._greens is None:
            return self.solver.sample(self._receivers, sources)
        if not isinstance(sources, np.ndarray):
            return (sources.conj().T @ self._greens).conj().T
        gemm = linalg.get_blas_funcs("gemm", (sources, self._greens))
        return gemm(1.0, sources.T, self._greens.T, trans_b=2).T  # conjugates without a copy

    def _expand(self, residuals: Array) -> Array:
        """Z y."""
        if self._greens is None:
            return self.solver.solve(self._injection @ sparse.csc_array(residuals), adjoint=True)
        return self._greens @ residuals

    def _residuals(self, load: Load, sources: Columns) -> Array:
        """y."""
        return self._shrink(load.data - self._sample(sources), load.weights)

    def _shrink(self, differences: Array, trace_weights: Reals) -> Array:
        """Apply (w⁻² + ZᴴZ/λ)⁻¹, with one dense factorisation for each distinct set of weights."""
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
        matrix = self._gram[np.ix_(recorded, recorded)] * np.outer(scales, scales)
        try:
            factor = linalg.cholesky(matrix + np.eye(len(scales)), check_finite=False)
        except linalg.LinAlgError:
            raise SolverError(
                "the penalty is so small that round-off swamps it; raise it"
            ) from None
        if len(self._choleskys) * factor.nbytes < CHOLESKY_CACHE_BYTES:
            self._choleskys[key] = factor
        return factor
