"""An inverse problem in the form that the methods work on, free of grids and files."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from distwri.arrays import Flags, Reals, Sparse, real_array
from distwri.errors import InputError
from distwri.job.settings import Inversion, Solver, other_unknowns
from distwri.objectives.experiments import Experiments
from distwri.optimize.region import Region
from distwri.physics.grid import Grid
from distwri.physics.verification import require_protocol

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

    def __post_init__(self) -> None:
        start = real_array(self.start, "the start")
        free = np.ones(start.shape, bool) if self.mask is None else np.asarray(self.mask, bool)
        lower, upper = (-np.inf, np.inf) if self.bounds is None else map(float, self.bounds)
        sets = (
            (self.experiments,)
            if isinstance(self.experiments, Experiments)
            else tuple(self.experiments)
        )
        if not np.isfinite(start).all() or (self.positive and start.min() <= 0):
            wanted = "finite and positive" if self.positive else "finite"
            raise InputError(f"the start must be {wanted}")
        if free.shape != start.shape:
            raise InputError(f"the mask has shape {free.shape}, the start {start.shape}")
        if not free.any():
            raise InputError("`mask` and `fixed_above` leave no node free to change")
        if not np.allclose(start[free].clip(lower, upper), start[free], rtol=1e-5, atol=0):
            raise InputError(f"the start must lie within the bounds, {lower:g} to {upper:g}")
        if self.positive and self.bounds is not None and lower < 0:
            raise InputError("a positive model cannot have a negative bound")
        if not sets or not all(isinstance(each, Experiments) for each in sets):
            raise InputError("a problem needs one or more distwri.Experiments")
        if self.differences is None and (
            self.inversion.smoothing or self.inversion.total_variation
        ):
            raise InputError(
                "a regulariser needs `differences`, the matrix that measures roughness"
            )
        if self.differences is not None and self.differences.shape[1:] != (self._layer_size,):
            raise InputError(f"`differences` needs {start.size} columns, one for each parameter")
        bounds = None if self.bounds is None else (lower, upper)
        for name, value in {
            "start": start,
            "mask": free,
            "bounds": bounds,
            "experiments": sets,
        }.items():
            object.__setattr__(self, name, value)

    @property
    def _layer_size(self) -> int:
        return np.size(self.start)


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyProblem(Problem):
    """With the geometry by which steps are smoothed.

    With several unknowns the start has a layer for each, and `differences` suits one layer.
    """

    grid: Grid
    stations: Reals  # (count, axes)
    node_bounds: Reals | None = None  # (2, *shape), in place of `bounds`
    on_surface: bool = False  # all the stations lie near the top
    wave_speed: float | None = None  # the start's mean, in m/s; None if the equation has no waves

    @property
    def _layer_size(self) -> int:
        return self.grid.size


def layer_scales(problem: Problem) -> Reals:
    """For each layer, how freely it moves beside the first."""
    settings = problem.inversion
    own = (getattr(settings, f"{name}_scale") or 1.0 for name in other_unknowns(settings))
    return np.array([1.0, *own])


def require_sound_equations(problem: Problem) -> None:
    for experiments in problem.experiments:
        unknowns = require_protocol(experiments.equation, problem.start.ravel())
        if experiments.sources.shape[0] != unknowns:
            raise InputError(
                f"the equation has {unknowns} unknowns, so the sources need that many rows"
            )
        if not experiments.trace_weights.any():
            raise InputError(
                "some experiments have no data to invert; `simulate_experiments` can make some"
            )


def region_of(problem: Problem) -> Region:
    start = problem.start.ravel()
    lower: Reals | float
    upper: Reals | float
    lower, upper = problem.bounds or (-np.inf, np.inf)
    if isinstance(problem, SurveyProblem) and problem.node_bounds is not None:
        lower, upper = problem.node_bounds.reshape(2, -1)
    elif problem.positive and problem.bounds is None:
        lower, upper = start.min() / _WIDEST_RANGE, start.max() * _WIDEST_RANGE
    free = True if problem.mask is None else problem.mask.ravel()
    return Region(np.where(free, lower, start), np.where(free, upper, start), problem.positive)
