"""The penalty state through a small dense system on the receivers.

With Z = A⁻ᴴPᴴ, the Woodbury identity gives

    y = (w⁻² + ZᴴZ/λ)⁻¹ (d − Zᴴq)        v = Z y        u = A⁻¹(q + v/λ)

Only A is factored, so the fill is small and the condition number is not squared.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Columns, Reals, Sparse, batches
from distwri.objectives.data_fit import fit_data
from distwri.objectives.receiver_system import AppliedGram, Gram, ReceiverSystem
from distwri.objectives.route import Fields, Load, add_columns, fit_strengths
from distwri.solvers.checked import CheckedSolver


class DataSpace:
    def __init__(
        self,
        solver: CheckedSolver,
        receivers: Sparse,
        batch: int,
        keep_greens: bool,
        applies_gram: bool = False,
    ) -> None:
        """With `keep_greens` Z is stored; otherwise products with it are sparse solves."""
        self.solver, self._receivers, self._applies_gram = solver, receivers, applies_gram
        self._injection = sparse.csc_array(receivers.conj().T)
        self._batch, self._keep_greens = batch, keep_greens
        self._greens: Array | None = None
        self._system: ReceiverSystem | None = None  # of the rows of P themselves

    def factor(self, matrix: Sparse, penalty: float) -> None:
        self.solver.factor(matrix)
        self._penalty, self._system = penalty, None
        if not self._keep_greens:
            return
        if self._greens is None:
            self._greens = np.empty(self._injection.shape, matrix.dtype)
        for batch in batches(self._injection.shape[1], self._batch):
            self._greens[:, batch] = self.solver.solve(self._injection[:, batch], adjoint=True)

    def solve(self, load: Load) -> Fields:
        strengths, multipliers = self._strengths_and_multipliers(load)
        sources = load.with_strengths(strengths)
        states = self.solver.solve_built(lambda: self._relax(sources, multipliers))
        return Fields(states, multipliers, strengths)

    def multipliers(self, load: Load) -> Array:
        return self._strengths_and_multipliers(load)[1]

    def values(self, load: Load, penalties: Reals) -> Reals:
        """The objective for several λ, from the one factorisation."""
        responses = load.at_traces(self._sample(load.emitted))
        gram = self.gram() if np.isfinite(penalties).any() else None
        fits = (fit_data(load, responses, gram, penalty) for penalty in penalties)
        return np.array([fit.data_misfit + fit.pde_misfit for fit in fits])

    def _strengths_and_multipliers(self, load: Load) -> tuple[Array, Array]:
        if load.forcing is None:
            strengths, residuals = self._residuals(load, load.sources)
            return strengths, self._expand(load.at_receivers(residuals))
        forced = self.solver.solve(load.forcing, adjoint=True)
        strengths, residuals = self._residuals(load, self._relax(load.sources, forced), forced)
        forced += self._expand(load.at_receivers(residuals))
        return strengths, forced

    def _relax(self, sources: Columns, multipliers: Array) -> Array:
        """q + v/λ."""
        return add_columns(self.solver.piece.as_load(multipliers * (1 / self._penalty)), sources)

    def _sample(self, sources: Columns) -> Array:
        """Zᴴq."""
        if self._greens is None:
            return self.solver.sample(self._receivers, sources)
        return (sources.conj().T @ self._greens).conj().T

    def _expand(self, residuals: Array) -> Array:
        """Z y."""
        if self._greens is None:
            return self.solver.solve(self._injection @ sparse.csc_array(residuals), adjoint=True)
        return self._greens @ residuals

    def _residuals(
        self, load: Load, sources: Columns, forced: Array | None = None
    ) -> tuple[Array, Array]:
        """c and y."""

        def sample(columns: Columns) -> Array:
            return load.at_traces(self._sample(columns))

        if load.misfit is not None:
            fit = fit_data(load, sample(load.emitted), self.gram(), self._penalty)
            return fit.strengths, fit.residuals
        return fit_strengths(load, sources, sample, self._weighing(load), forced, self.solver.piece)

    def _weighing(self, load: Load) -> Callable[[Array], Array]:
        """(w⁻² + ZᴴZ/λ)⁻¹."""
        gram = self.gram()
        if isinstance(gram, AppliedGram):

            def weigh(data: Array) -> Array:
                plain = Load(data[:0], data, load.weights, spread=load.spread)
                return fit_data(plain, 0 * data, gram, self._penalty).residuals

            return weigh
        system = ReceiverSystem(gram, self._penalty, load.spread) if load.spread else self._system
        assert system is not None
        return partial(system.solve, trace_weights=load.weights)

    def gram(self) -> Gram:
        """ZᴴZ. It waits until it is needed, since a streamed evaluation has its own."""
        if self._applies_gram:
            as_load = self.solver.piece.as_load
            return AppliedGram(lambda columns: self._sample(as_load(self._expand(columns))))
        self._system = self._system or ReceiverSystem(self._formed_gram(), self._penalty)
        return self._system.gram

    def _formed_gram(self) -> Array:
        if self._greens is None:
            return self.solver.gram(self._injection, self._batch)
        parts = batches(self._greens.shape[1], self._batch)  # conjugating makes a copy
        return np.hstack([self._sample(self._greens[:, part]) for part in parts])
