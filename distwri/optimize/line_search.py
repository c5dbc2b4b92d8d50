"""The weak Wolfe search, by bisection and doubling along a projected path."""

import numpy as np

from distwri.arrays import Reals
from distwri.optimize.region import Region
from distwri.optimize.state import Evaluate, Point

_DECREASE, _CURVATURE = 0.01, 0.9  # Wolfe's c₁ and c₂
_TRIALS = 10


def weak_wolfe(
    evaluate: Evaluate, region: Region, start: Point, direction: Reals
) -> tuple[Point, float] | None:
    """Return a Wolfe point and its step; else the lowest decrease seen; else None."""
    slope = start.gradient @ (direction * region.can_move(start.model, direction))
    if not slope < 0:
        return None
    too_short, too_long, step = 0.0, np.inf, 1.0
    best: tuple[Point, float] | None = None
    for _ in range(_TRIALS):
        unprojected = start.model + step * direction
        trial = evaluate(region.project(unprojected, start.model))
        promised = min(float(start.gradient @ (trial.model - start.model)), 0.0)
        if trial.value < (best[0] if best else start).value:
            best = trial, step
        if not trial.value < start.value + _DECREASE * promised:  # a NaN lands here too
            too_long = step
        elif trial.gradient @ (direction * (trial.model == unprojected)) < _CURVATURE * slope:
            too_short = step
        else:
            return trial, step
        step = 2 * step if np.isinf(too_long) else (too_short + too_long) / 2
    return best


def search_from_scratch(
    evaluate: Evaluate, region: Region, start: Point, direction: Reals, most_gain: float = np.inf
) -> tuple[Point, float] | None:
    """Search a direction whose scale is unknown. Near a minimum a unit step is far too long.

    The first trial promises, by its slope, no more than `most_gain`.
    """
    first = region.first_step(start.model, direction)
    if (promised := -start.gradient @ first) > most_gain:
        first = first * (most_gain / promised)
    for scale in (1.0, 0.5**_TRIALS, 0.25**_TRIALS):
        if found := weak_wolfe(evaluate, region, start, scale * first):
            return found[0], scale * found[1]
    return None
