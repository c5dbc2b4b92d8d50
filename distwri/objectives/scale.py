"""The natural scale of the penalty: μ = ‖wPA⁻¹‖², so that users give λ/μ."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from distwri.arrays import Array, Sparse
from distwri.objectives.setup import SolverSetup
from distwri.solvers.checked import CheckedSolver

_FEW_RECEIVERS = 64  # up to here the whole Gram matrix costs less than Lanczos iteration
_DENSE_LIMIT = 2000  # past this, even the frontal engine's Gram matrix costs more


def penalty_scale(solver: CheckedSolver, receivers: Sparse, setup: SolverSetup) -> float:
    """Return the largest eigenvalue of PA⁻¹A⁻ᴴPᴴ, given a solver that has factored A."""
    injection, count = sparse.csc_array(receivers.conj().T), receivers.shape[0]
    if setup.compresses_factors:  # a scale needs no refinement
        fields = solver.skeleton(injection.indices, count, coupled=True, single=True)
        assert fields is not None
        (unit,) = solver.piece.largest(abs(injection).max())
        gram, _ = fields.products(injection / unit, injection[:, :0], setup.stream_width)
        return unit**2 * _largest_eigenvalue(gram)
    # Workers that each ran Lanczos iteration might not agree on when to stop.
    most = _DENSE_LIMIT if solver.engine == "frontal" else _FEW_RECEIVERS
    if count <= most or solver.piece.is_shared:
        return _largest_eigenvalue(solver.gram(injection, setup.batch))

    def product(vector: Array) -> Array:
        return solver.sample(receivers, solver.solve(injection @ vector.reshape(-1, 1), True))

    first = product(np.random.default_rng(0).standard_normal(count))[:, 0]
    operator = LinearOperator((count, count), product, dtype=first.dtype)
    return float(eigsh(operator, 1, v0=first, tol=1e-10, return_eigenvectors=False)[0])


def _largest_eigenvalue(gram: Array) -> float:
    return float(np.linalg.eigvalsh(gram)[-1])
