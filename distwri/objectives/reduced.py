"""The reduced method: the PDE holds exactly, and the multiplier is the adjoint state."""

from functools import partial

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Columns, Sparse
from distwri.objectives.data_fit import fit_data
from distwri.objectives.route import Fields, Load, add_columns, fit_strengths
from distwri.solvers.checked import CheckedSolver


class Reduced:
    """u = A⁻¹q and v = A⁻ᴴ(f + Pᴴw²(d − Pu))."""

    def __init__(self, solver: CheckedSolver, receivers: Sparse) -> None:
        self.solver, self._receivers = solver, receivers

    def factor(self, matrix: Sparse, penalty: float) -> None:
        self.solver.factor(matrix)

    def solve(self, load: Load) -> Fields:
        if load.shapes is None:
            states = self.solver.solve(load.sources)
            sampled = self.solver.piece.sampled(self._receivers @ states)
            residuals = -load.misfits(load.at_traces(sampled))[1]
            return Fields(states, self._adjoint_states(load, residuals), np.zeros(states.shape[1]))
        strengths, residuals = self._residuals(load)
        states = self.solver.solve(load.with_strengths(strengths))
        return Fields(states, self._adjoint_states(load, residuals), strengths)

    def multipliers(self, load: Load) -> Array:
        return self._adjoint_states(load, self._residuals(load)[1])

    def _residuals(self, load: Load) -> tuple[Array, Array]:
        """c, and w²(d − Pu)."""

        def sample(sources: Columns) -> Array:
            return load.at_traces(self.solver.sample(self._receivers, sources))

        if load.misfit is not None:
            fit = fit_data(load, sample(load.emitted))
            return fit.strengths, fit.residuals
        forced = None
        if load.shapes is not None and load.forcing is not None:
            forced = self.solver.solve(load.forcing, adjoint=True)
        weigh = partial(np.multiply, load.weights**2)
        return fit_strengths(load, load.sources, sample, weigh, forced, self.solver.piece)

    def _adjoint_states(self, load: Load, residuals: Array) -> Array:
        injected = self._receivers.conj().T @ sparse.csr_array(load.at_receivers(residuals))
        forcing = load.forcing
        if forcing is None:
            return self.solver.solve(injected, adjoint=True)
        return self.solver.solve_built(lambda: add_columns(forcing.copy(), injected), adjoint=True)
