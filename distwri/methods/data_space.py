"""The penalty state through a small dense system on the receivers.

With Z = A⁻ᴴPᴴ, the Woodbury identity gives

    y = (w⁻² + ZᴴZ/λ)⁻¹ (d − Zᴴq)        v = Z y        u = A⁻¹(q + v/λ)

Only A is factored, so the fill is small and the condition number is not squared. A source
that misses some receivers uses a principal submatrix of ZᴴZ.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, sparse

from distwri.arrays import Array, Columns, Reals, Sparse, batches
from distwri.errors import SolverError
from distwri.methods.route import Fields, Load, add_columns, fit_strengths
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
        strengths, multipliers = self._strengths_and_multipliers(load)
        sources = load.with_strengths(strengths)
        states = self.solver.solve_built(lambda: self._relax(sources, multipliers))
        return Fields(states, multipliers, strengths)

    def multipliers(self, load: Load) -> Array:
        return self._strengths_and_multipliers(load)[1]

    def values(self, load: Load, penalties: Reals) -> Reals:
        """The objective ½ Re (d − Zᴴq)ᴴy for several λ, from the one factorisation."""
        known = replace(load, data=load.data - self._sample(load.sources))
        nothing, values = sparse.csc_array(load.sources.shape), []
        for penalty in penalties:
            self._penalty = penalty
            self._choleskys.clear()
            values.append(np.vdot(known.data, self._residuals(known, nothing)[1]).real / 2)
        return np.array(values)

    def _strengths_and_multipliers(self, load: Load) -> tuple[Array, Array]:
        if load.forcing is None:
            strengths, residuals = self._residuals(load, load.sources)
            return strengths, self._expand(residuals)
        forced = self.solver.solve(load.forcing, adjoint=True)
        strengths, residuals = self._residuals(load, self._relax(load.sources, forced), forced)
        forced += self._expand(residuals)
        return strengths, forced

    def _relax(self, sources: Columns, multipliers: Array) -> Array:
        """q + v/λ."""
        return add_columns(multipliers * (1 / self._penalty), sources)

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

    def _residuals(
        self, load: Load, sources: Columns, forced: Array | None = None
    ) -> tuple[Array, Array]:
        """c and y."""
        return fit_strengths(
            load, sources, self._sample, partial(self._shrink, trace_weights=load.weights), forced
        )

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
