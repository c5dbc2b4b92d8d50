"""The penalty state from the augmented normal equations, as in the paper.

    H u = Aᴴq + (Pᴴw²d + f)/λ        H = AᴴA + Pᴴw²P/λ        v = λ(A u − q)

The cost does not grow with the number of receivers. H is factored once, with each receiver's
largest weight; a source whose weights differ from those gets a low-rank correction.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Sparse, batches, dense, safe_ratio
from distwri.objectives.route import Fields, Load, add_columns
from distwri.solvers.checked import CheckedSolver


class NormalEquations:
    def __init__(self, solver: CheckedSolver, receivers: Sparse, batch: int, load: Load) -> None:
        """`load` has every source that will be solved."""
        self.solver, self._receivers, self._batch = solver, receivers, batch
        weights = np.sqrt(load.at_receivers(load.weights**2).clip(0))
        self._shared = weights.max(axis=1)
        is_uneven = weights.min(axis=1) < self._shared
        self._uneven = np.flatnonzero(is_uneven | (load.spread is not None))

    def factor(self, matrix: Sparse, penalty: float) -> None:
        self._matrix, self._adjoint, self._penalty = matrix, matrix.conj().T.tocsr(), penalty
        sampling = sparse.diags_array(self._shared / np.sqrt(penalty)) @ self._receivers
        self.solver.factor(self._adjoint @ matrix + sampling.conj().T @ sampling)
        if len(self._uneven):
            uneven = self._receivers[self._uneven]
            parts = (uneven[part].conj().T for part in batches(len(self._uneven), self._batch))
            self._coupling = np.hstack([self.solver.sample(uneven, part) for part in parts])

    def solve(self, load: Load) -> Fields:
        fields = self._solve_known(load)
        if load.shapes is None:
            return fields
        unit = self._solve_known(load.scattering(load.shapes))
        recorded = load.weights.any(axis=0)  # without a trace, v is round-off and c means nothing
        ratios = safe_ratio(load.overlaps(fields.multipliers), load.overlaps(unit.multipliers))
        strengths = np.where(recorded, -ratios, 0)
        return replace(fields.plus(unit, strengths), strengths=strengths)

    def _solve_known(self, load: Load) -> Fields:
        def right_hand_sides() -> Array:
            total = dense(self._adjoint @ load.sources, self._matrix.dtype)
            data = sparse.csr_array(load.at_receivers(load.weights**2 * load.data) / self._penalty)
            if load.forcing is not None:
                total += load.forcing / self._penalty
            return add_columns(total, self._receivers.conj().T @ data)

        states = self.solver.solve_built(right_hand_sides)
        if len(self._uneven):
            states -= self._correction(states, load)
        multipliers = add_columns(self._matrix @ states, -load.sources)
        multipliers *= self._penalty
        return Fields(states, multipliers, np.zeros(states.shape[1]))

    def multipliers(self, load: Load) -> Array:
        return self.solve(load).multipliers

    def _correction(self, states: Array, load: Load) -> Array:
        """H⁻¹Pᴴ(E⁻¹ + PH⁻¹Pᴴ)⁻¹Pu, where E is a source's change in w²/λ (Woodbury)."""
        uneven = self._receivers[self._uneven]
        amplitudes = uneven @ states
        for source, amplitude in enumerate(amplitudes.T):
            change = self._change(load, source)
            differs = np.flatnonzero(np.diff(change.indptr))
            coupling = change[differs] @ self._coupling[:, differs]
            amplitude[:] = change @ amplitude
            amplitude[differs] = np.linalg.solve(
                np.eye(len(differs)) + coupling, amplitude[differs]
            )
        return self.solver.solve(uneven.conj().T @ sparse.csr_array(amplitudes))

    def _change(self, load: Load, source: int) -> Sparse:
        """E, among the uneven receivers."""
        own = sparse.diags_array(load.weights[:, source]) @ load.taps(source)
        own = own.T @ own
        change = sparse.csr_array(own - sparse.diags_array(self._shared**2)) / self._penalty
        return change[self._uneven][:, self._uneven]
