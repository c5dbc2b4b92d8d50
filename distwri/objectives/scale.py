"""The natural scale of the penalty: μ = ‖wPA⁻¹‖², so that users give λ/μ."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Sparse
from distwri.objectives.setup import SolverSetup
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.low_rank.whole_fields import GREENS_WIDTHS

_FEW_RECEIVERS = 64  # up to here the whole Gram matrix costs less than iteration
_DENSE_LIMIT = 2000  # past this, even the frontal engine's Gram matrix costs more
_COLUMNS = 8  # in each step; one alone would take nearly as long
_SETTLED, _SETTLED_IN_SINGLE = 1e-10, 1e-3  # the last step's share of the eigenvalue


def penalty_scale(solver: CheckedSolver, receivers: Sparse, setup: SolverSetup) -> float:
    """Return the largest eigenvalue of PA⁻¹A⁻ᴴPᴴ, given a solver that has factored A."""
    injection, count = sparse.csc_array(receivers.conj().T), receivers.shape[0]
    if setup.compresses_factors:  # a scale needs no refinement
        fields = solver.skeleton(injection.indices, count, coupled=True, single=True)
        assert fields is not None
        (unit,) = solver.piece.largest(abs(injection).max())
        loads = injection / unit
        if count <= GREENS_WIDTHS * setup.stream_width:
            gram, _ = fields.products(loads, loads[:, :0], setup.stream_width)
            return unit**2 * _largest_eigenvalue(gram)

        def compressed(columns: Array) -> Array:
            own = loads @ sparse.csc_array(columns)
            states = fields.states(own[:, :0], fields.multipliers(own))
            return fields.sample(loads, states[:, : columns.shape[1]])

        return unit**2 * _by_iteration(compressed, count, _SETTLED_IN_SINGLE)
    if count <= (_DENSE_LIMIT if solver.engine == "frontal" else _FEW_RECEIVERS):
        return _largest_eigenvalue(solver.gram(injection, setup.batch))

    def product(columns: Array) -> Array:
        multipliers = solver.solve(injection @ sparse.csc_array(columns), adjoint=True)
        return solver.sample(receivers, solver.piece.as_load(multipliers))

    return _by_iteration(product, count, _SETTLED)


def _by_iteration(product: Callable[[Array], Array], count: int, tolerance: float) -> float:
    """Block Lanczos. Unlike ARPACK's, it stops at the same step on all workers that share A."""
    columns = np.random.default_rng(0).standard_normal((count, _COLUMNS))
    basis, images, found = np.empty((count, 0)), np.empty((count, 0)), 0.0
    while basis.shape[1] < count:
        for _ in range(2):
            columns = np.linalg.qr(columns - basis @ (basis.conj().T @ columns))[0]
        columns = columns[:, : count - basis.shape[1]]
        basis, columns = np.hstack([basis, columns]), product(columns)
        images = np.hstack([images, columns])
        before, found = found, _largest_eigenvalue(basis.conj().T @ images)
        if found - before <= tolerance * found:
            break
    return found


def _largest_eigenvalue(gram: Array) -> float:
    return float(np.linalg.eigvalsh(gram)[-1])
