"""The Lagrangian ℒ = ½‖w(Pu − d)‖² + Re vᴴ(Au − q), and its gradients in u and v."""

import numpy as np

from distwri.arrays import Array, Sparse
from distwri.objectives.route import Fields, Load, add_columns
from distwri.solvers.checked import mixing_weights


def residuals(matrix: Sparse, receivers: Sparse, load: Load, fields: Fields) -> tuple[Array, Array]:
    """Return ℒ_u = Aᴴv + Pᴴw²(Pu − d) and ℒ_v = Au − q."""
    injected = receivers.conj().T @ load.sampled_misfits(receivers @ fields.states)[1]
    adjoint = matrix.conj().T @ fields.multipliers + injected
    return adjoint, add_columns(matrix @ fields.states, -load.with_strengths(fields.strengths))


def estimated_squared_residuals(
    matrix: Sparse, receivers: Sparse, load: Load, fields: Fields
) -> tuple[float, float]:
    """Estimate ‖ℒ_u‖² and ‖ℒ_v‖² from one random mix of the experiments.

    That is enough for a residual which only round-off keeps from zero, and costs far less.
    """
    mix = mixing_weights(load.data.shape[1])
    data_residual = load.sampled_misfits(receivers @ fields.states)[1] @ mix
    adjoint = matrix.T @ (fields.multipliers @ mix).conj() + receivers.T @ data_residual.conj()
    equation = matrix @ (fields.states @ mix) - load.with_strengths(fields.strengths) @ mix
    return float(np.linalg.norm(adjoint)) ** 2, float(np.linalg.norm(equation)) ** 2
