"""Truncated Newton: conjugate gradients on Hessian products, then a line search."""

import numpy as np

from distwri.arrays import Reals
from distwri.optimize.line_search import weak_wolfe
from distwri.optimize.region import Region
from distwri.optimize.state import Evaluate, Operator, State

_CG_STEPS = 100


def step(
    evaluate: Evaluate,
    region: Region,
    state: State,
    hessian: Operator,
    cg_tolerance: float,
    precondition: Operator,
) -> State | None:
    """Take one step, or return None if not even steepest descent finds a decrease."""
    point = state.point
    free = region.free(point)
    descent = -point.gradient * free
    direction = conjugate_gradients(
        lambda vector: free * hessian(vector),
        descent,
        cg_tolerance,
        lambda vector: free * precondition(vector),
    )
    found = weak_wolfe(evaluate, region, point, direction) or weak_wolfe(
        evaluate, region, point, region.first_step(point.model, descent)
    )
    return State(found[0], step=found[1]) if found else None


def conjugate_gradients(
    operator: Operator, rhs: Reals, tolerance: float, precondition: Operator
) -> Reals:
    """Solve to a relative residual, stopping early where the operator is not positive.

    Every iterate before that is a descent direction; the result is zero if there was none.
    """
    solution, residual = np.zeros_like(rhs), rhs.copy()
    direction, energy = np.zeros_like(rhs), np.inf
    for _ in range(_CG_STEPS):
        if np.linalg.norm(residual) <= tolerance * np.linalg.norm(rhs):
            break
        preconditioned = precondition(residual)
        energy, previous = float(residual @ preconditioned), energy
        direction = preconditioned + energy / previous * direction
        product = operator(direction)
        curvature = direction @ product
        if not curvature > 0:
            break
        solution += energy / curvature * direction
        residual -= energy / curvature * product
    return solution
