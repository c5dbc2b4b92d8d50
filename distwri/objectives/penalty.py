"""The penalty method of van Leeuwen and Herrmann, for a batch of experiments.

    φ(m) = min over u of  ½‖w(Pu − d)‖² + ½λ‖A(m)u − q‖²

A route gives the minimising state u and the multiplier v = λ(Au − q). Everything here also
holds for λ = ∞, the reduced method. G(u) is the Jacobian of A(m)u, and A′ the derivative of A.
"""

import numpy as np

from distwri.arrays import Array, Reals, Sparse
from distwri.compiled import kernel
from distwri.objectives.route import Fields, Load, Route
from distwri.physics.derivative import Derivative


def data_misfits(receivers: Sparse, load: Load, fields: Fields) -> Reals:
    """½‖w(Pu − d)‖², or the load's own misfit, for each experiment."""
    return load.sampled_misfits(receivers @ fields.states)[0]


def pde_misfits(penalty: float, fields: Fields) -> Reals:
    """½λ‖Au − q‖² = ½‖v‖²/λ for each experiment."""
    if np.isinf(penalty):
        return np.zeros(fields.states.shape[1])
    return _squared_norms(fields.multipliers) / (2 * penalty)


def gradient(derivative: Derivative, fields: Fields) -> Reals:
    """Σ G(u)ᴴv."""
    return derivative.correlate(fields.states, fields.multipliers)


def gauss_newton_product(
    route: Route, derivative: Derivative, change: Sparse, load: Load, fields: Fields
) -> Reals:
    """Σ G(u)ᴴδv, where δv answers the source −A′u and no data. `change` is A′."""
    scattering = load.scattering(-change @ fields.states)
    return derivative.correlate(fields.states, route.multipliers(scattering))


def perturbation(route: Route, change: Sparse, load: Load, fields: Fields) -> Fields:
    """δu and δv, the derivatives of the fields along the direction whose A′ is `change`."""
    forcing = -change.conj().T @ fields.multipliers
    return route.solve(load.scattering(-change @ fields.states, forcing))


def newton_product(
    route: Route,
    derivative: Derivative,
    curvature: Derivative,
    change: Sparse,
    load: Load,
    fields: Fields,
) -> Reals:
    """Σ G(u)ᴴδv + G(δu)ᴴv + G′(u)ᴴv, where G′ comes from `curvature`, A's second derivative."""
    moved = perturbation(route, change, load, fields)
    return (
        derivative.correlate(fields.states, moved.multipliers)
        + derivative.correlate(moved.states, fields.multipliers)
        + gradient(curvature, fields)
    )


@kernel
def _squared_norms(columns: Array) -> Reals:
    totals = np.zeros(columns.shape[1])
    for row in range(len(columns)):
        for column in range(len(totals)):
            totals[column] += columns[row, column].real ** 2 + columns[row, column].imag ** 2
    return totals
