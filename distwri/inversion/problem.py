"""An inverse problem in the form that the coordinator works on, free of grids and files."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from distwri.arrays import Flags, Reals, Sparse
from distwri.io.settings import Inversion, Solver
from distwri.methods.experiments import Experiments
from distwri.optimize.region import Region

# Unbounded, a poorly seen parameter can sink towards zero, where √m has no derivative.
_WIDEST_RANGE = 100.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the model for which the experiments' equations predict their data.

    Attributes:
        start: the starting model, of any shape; equations are given it flattened.
        experiments: one set for each equation, such as one for each frequency.
        bounds: the lowest and highest value of the model.
        mask: true where the model may change.
        differences: D in the regulariser ½ smoothing ‖Dm‖².
        positive: keep each step within a factor of four and, without `bounds`, the model within
            a factor of 100 of the start's range.
    """

    start: Reals
    experiments: Sequence[Experiments]
    inversion: Inversion = field(default_factory=Inversion)
    solver: Solver = field(default_factory=Solver)
    bounds: tuple[float, float] | None = None
    mask: Flags | None = None
    differences: Sparse | None = None
    positive: bool = False


def region_of(problem: Problem) -> Region:
    start = problem.start.ravel()
    lower, upper = problem.bounds or (-np.inf, np.inf)
    if problem.positive and problem.bounds is None:
        lower, upper = start.min() / _WIDEST_RANGE, start.max() * _WIDEST_RANGE
    free = True if problem.mask is None else problem.mask.ravel()
    return Region(np.where(free, lower, start), np.where(free, upper, start), problem.positive)
