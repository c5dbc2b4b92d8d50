"""Truncated Newton: conjugate gradients on Hessian products, then a line search."""

from collections.abc import Sequence

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.optimize.line_search import search_from_scratch, weak_wolfe
from distwri.optimize.region import Region
from distwri.optimize.state import Evaluate, NoMemory, Operator, Point, State

_CG_STEPS = 100


def step(
    evaluate: Evaluate,
    region: Region,
    point: Point,
    hessians: Sequence[Operator],
    cg_tolerance: float,
    precondition: Operator,
) -> State[NoMemory] | None:
    """Take one step, or return None if not even steepest descent finds a decrease."""
    free = region.free(point)
    newton = direction(hessians, point.gradient, free, cg_tolerance, precondition, region.scale)
    found = weak_wolfe(evaluate, region, point, newton) or search_from_scratch(
        evaluate, region, point, -region.scaled(point.gradient) * free
    )
    return State(found[0], NoMemory(), found[1]) if found else None


def direction(
    hessians: Sequence[Operator],
    gradient: Reals,
    free: Flags,
    tolerance: float,
    precondition: Operator,
    scale: Reals | float = 1.0,
) -> Reals:
    """Solve H x = −g on the free parameters, with the first Hessian that proves positive.

    If none does, the last one's iterate before it turned negative still points downhill.
    """
    for hessian in hessians:
        solution, positive = _conjugate_gradients(
            hessian, -gradient * free, free, tolerance, precondition, scale
        )
        if positive:
            break
    return solution


def _conjugate_gradients(
    hessian: Operator,
    rhs: Reals,
    free: Flags,
    tolerance: float,
    precondition: Operator,
    scale: Reals | float,
) -> tuple[Reals, bool]:
    solution, residual = np.zeros_like(rhs), rhs.copy()
    search, energy = np.zeros_like(rhs), np.inf
    for _ in range(_CG_STEPS):
        if np.linalg.norm(scale * residual) <= tolerance * np.linalg.norm(scale * rhs):
            break
        preconditioned = free * precondition(residual)
        energy, previous = float(residual @ preconditioned), energy
        search = preconditioned + energy / previous * search
        product = free * hessian(search)
        curvature = search @ product
        if not curvature > 0:
            return solution, False
        solution += energy / curvature * search
        residual -= energy / curvature * product
    return solution, True
