"""The reduced method: the PDE holds exactly, and the multiplier is the adjoint state."""

from scipy import sparse

from distwri.arrays import Array, Sparse
from distwri.methods.route import Fields, Load, add_columns
from distwri.solvers.checked import CheckedSolver


class Reduced:
    """u = A⁻¹q and v = A⁻ᴴ(f + Pᴴw²(d − Pu))."""

    def __init__(self, solver: CheckedSolver, receivers: Sparse) -> None:
        self.solver, self._receivers = solver, receivers

    def factor(self, matrix: Sparse, penalty: float) -> None:
        self.solver.factor(matrix)

    def solve(self, load: Load) -> Fields:
        states = self.solver.solve(load.sources)
        return Fields(states, self._adjoint_states(load, self._receivers @ states))

    def multipliers(self, load: Load) -> Array:
        return self._adjoint_states(load, self.solver.sample(self._receivers, load.sources))

    def _adjoint_states(self, load: Load, predicted: Array) -> Array:
        residuals = sparse.csr_array(load.weights**2 * (load.data - predicted))
        injected = self._receivers.conj().T @ residuals
        forcing = load.forcing
        if forcing is None:
            return self.solver.solve(injected, adjoint=True)
        return self.solver.solve_built(lambda: add_columns(forcing.copy(), injected), adjoint=True)
