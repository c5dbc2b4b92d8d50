"""L-BFGS in the logarithm of a positive model, for one that may change many times over."""

from dataclasses import replace

import numpy as np

from distwri.arrays import Reals
from distwri.optimize import lbfgs
from distwri.optimize.region import Region
from distwri.optimize.state import Evaluate, Operator, Point, State

_LARGEST_STEP = 1.0  # of any logarithm


def step(
    evaluate: Evaluate,
    region: Region,
    state: State[lbfgs.Pairs],
    history: int,
    precondition: Operator,
    most_gain: float = np.inf,
) -> State[lbfgs.Pairs] | None:
    """As `lbfgs.step`. The pairs and the preconditioner are in logarithms, and the points not."""
    origin = state.point.model
    tried: list[tuple[Point, Point]] = []

    def in_logs(point: Point, change: Reals) -> Point:
        return replace(point, model=change, gradient=point.model * point.gradient)

    def evaluate_change(change: Reals) -> Point:
        # A node that meets a bound must lie on it to the bit.
        model = np.where(change <= lower, region.lower, origin * np.exp(change))
        point = evaluate(np.where(change >= upper, region.upper, model))
        tried.append((in_logs(point, change), point))
        return tried[-1][0]

    with np.errstate(divide="ignore"):
        lower, upper = (np.log(np.maximum(end, 0) / origin) for end in (region.lower, region.upper))
    near = Region(lower.clip(-_LARGEST_STEP), upper.clip(max=_LARGEST_STEP))
    here = State(in_logs(state.point, np.zeros_like(origin)), state.memory)
    found = lbfgs.step(evaluate_change, near, here, history, precondition, most_gain)
    if found is None:
        return None
    return replace(found, point=next(plain for own, plain in tried if own is found.point))
