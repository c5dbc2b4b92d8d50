"""An inverse problem in the form that the methods work on, free of grids and files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from distwri.arrays import Flags, Reals, Sparse, real_array, typical_sizes
from distwri.errors import InputError
from distwri.job.model import Model, velocity_of
from distwri.job.settings import Inversion, Solver, is_least_squares
from distwri.objectives.experiments import Experiments
from distwri.objectives.moving import ExperimentSet, MovingExperiments, built
from distwri.objectives.parameters import Parameter, ends_of, shaped_like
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
        bounds: the lowest and highest value of the model; numbers, or arrays like the start.
        mask: true where the model may change.
        differences: D in the regulariser ½ smoothing ‖Dm‖², for one of the `parameters`.
        positive: keep each step within a factor of four and, without `bounds`, the model within
            a factor of 100 of the start's range.
        parameters: the quantities that the model holds. Several lie along the start's first axis.
            By default there is one, named "model".
        regulariser: one more term of the objective: an object whose `evaluate(model)` returns the
            value and the gradient. Second-order methods also call `hessian(model)`.
        misfit: in place of least squares: an object whose `evaluate(predicted, observed)` returns
            each weighted trace's value and slope.
    """

    start: Reals
    experiments: Sequence[ExperimentSet]
    inversion: Inversion = field(default_factory=Inversion)
    solver: Solver = field(default_factory=Solver)
    bounds: tuple[Any, Any] | None = None
    mask: Flags | None = None
    differences: Sparse | None = None
    positive: bool = False
    parameters: Sequence[Parameter] = ()
    regulariser: Any = None
    misfit: Any = None

    def __post_init__(self) -> None:
        start = real_array(self.start, "the start")
        free = np.ones(start.shape, bool) if self.mask is None else np.asarray(self.mask, bool)
        settled = {
            "start": start,
            "mask": free,
            "experiments": _several(self.experiments, Experiments, MovingExperiments),
            "parameters": _several(self.parameters or Parameter("model"), Parameter),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        if not np.isfinite(start).all() or (self.positive and start.min() <= 0):
            wanted = "finite and positive" if self.positive else "finite"
            raise InputError(f"the start must be {wanted}")
        if free.shape != start.shape:
            raise InputError(f"the mask has shape {free.shape}, the start {start.shape}")
        if not free.any():
            raise InputError("`mask` and `fixed_above` leave no node free to change")
        _require_layers(self)
        _require_within_bounds(self)
        if self.bounds is not None and not any(map(np.ndim, self.bounds)):
            object.__setattr__(self, "bounds", tuple(map(float, self.bounds)))
        if self.misfit is not None and self.inversion.misfit is not None:
            raise InputError("give a `misfit` to the problem or to its inversion, not to both")


@dataclass(frozen=True, eq=False)
class WellTie:
    """The wells of a job's model, and the velocities whose mis-tie and layers set their pull."""

    model: Model
    velocities: Reals


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyProblem(Problem):
    """With the geometry by which steps are smoothed."""

    grid: Grid
    stations: Reals  # (count, axes)
    on_surface: bool = False  # all the stations lie near the top
    wave_speed: float | None = None  # the start's mean, in m/s; None if the equation has no waves
    reference: Reals | None = None  # from which `log_variation` measures; by default the start
    given_reference: Reals | None = None  # a first layer from which all its regularisers measure
    tie: WellTie | None = None  # the first layer is then squared slowness
    along_ground: Sparse | None = None  # to a flat model whose rows follow the ground
    jumps: Sparse | None = None  # `differences` in cells, with those sideways along the ground
    in_logs: bool = False  # whether L-BFGS takes smooth steps in the model's logarithm


def layers_of(problem: Problem, values: Any) -> Any:
    """An array that is shaped like the start, or flat, with one row for each parameter."""
    shape = problem.start.shape
    return np.reshape(values, shape if len(problem.parameters) > 1 else (1, *shape))


def values_of(problem: Problem, model: Reals) -> dict[str, Reals]:
    """Each parameter's part of a model, by name."""
    names = (each.name for each in problem.parameters)
    return dict(zip(names, layers_of(problem, model), strict=True))


def has_least_squares(problem: Problem) -> bool:
    return problem.misfit is None and is_least_squares(problem.inversion)


def misfit_words(problem: Problem) -> str:
    return "a misfit of your own" if problem.misfit else f'misfit = "{problem.inversion.misfit}"'


def has_bounds(problem: Problem) -> bool:
    return problem.bounds is not None or any(p.bounds is not None for p in problem.parameters)


def has_own_regulariser(problem: Problem) -> bool:
    own = [problem.regulariser, *(each.regulariser for each in problem.parameters)]
    return any(each is not None for each in own)


def has_wells(problem: Problem) -> bool:
    return isinstance(problem, SurveyProblem) and problem.tie is not None


def tied_at(problem: Problem, origin: Reals) -> Problem | None:
    """For a stage that sets out from this model. None without wells, when it needs no change."""
    if not isinstance(problem, SurveyProblem) or problem.tie is None:
        return None
    return replace(
        problem, tie=WellTie(problem.tie.model, velocity_of(layers_of(problem, origin)[0]))
    )


def require_sound_equations(problem: Problem) -> None:
    for experiments in map(built, problem.experiments):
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
    lower, upper = _ends(problem)
    for index, start in enumerate(layers_of(problem, problem.start)):
        if problem.positive and problem.bounds is None and problem.parameters[index].bounds is None:
            lower[index], upper[index] = start.min() / _WIDEST_RANGE, start.max() * _WIDEST_RANGE
    start, free = problem.start.ravel(), np.ravel(np.asarray(problem.mask))
    lower, upper = (np.where(free, end.ravel(), start) for end in (lower, upper))
    return Region(lower, upper, problem.positive, _scales(problem).ravel())


def _ends(problem: Problem) -> tuple[Reals, Reals]:
    """By layer: the problem's bounds, narrowed by each parameter's own."""
    whole = ends_of(problem.start.shape, problem.bounds, "`bounds`")
    lower, upper = (layers_of(problem, end).copy() for end in whole)
    for index, each in enumerate(problem.parameters):
        lowest, highest = ends_of(lower.shape[1:], each.bounds, f"the bounds of {each.name}")
        lower[index], upper[index] = lower[index].clip(min=lowest), upper[index].clip(max=highest)
    return lower, upper


def _scales(problem: Problem) -> Reals:
    """By layer. Only their ratios matter, so a model of one size throughout needs none."""
    starts = layers_of(problem, problem.start)
    scales = np.empty(starts.shape)
    for index, (each, start) in enumerate(zip(problem.parameters, starts, strict=True)):
        if each.scale is not None:
            scales[index] = shaped_like(start.shape, each.scale, f"the scale of {each.name}")
        else:
            sizes = typical_sizes(start)
            scales[index] = sizes if len(starts) > 1 or np.ptp(sizes) else 1.0
    return scales


def _several(given: Any, kind: type, *others: type) -> tuple[Any, ...]:
    found = tuple(given) if np.iterable(given) else (given,)
    if not found or not all(isinstance(each, (kind, *others)) for each in found):
        raise InputError(f"a problem needs one or more distwri.{kind.__name__}")
    return found


def _require_layers(problem: Problem) -> None:
    names, shape = [each.name for each in problem.parameters], problem.start.shape
    if len({name.lower() for name in names}) < len(names):
        raise InputError(f"the parameters' names must all differ, but are {', '.join(names)}")
    if len(names) > 1 and shape[:1] != (len(names),):
        raise InputError(
            f"the start has shape {shape}, but needs one row for each of {len(names)} parameters"
        )
    if not all(0 < scale < np.inf for scale in np.unique(_scales(problem))):
        raise InputError("a parameter's scale must be positive and finite")
    settings, size = problem.inversion, problem.start.size // len(names)
    if problem.differences is None and (settings.smoothing or settings.total_variation):
        raise InputError("a regulariser needs `differences`, the matrix that measures roughness")
    if problem.differences is not None and problem.differences.shape[1:] != (size,):
        raise InputError(f"`differences` needs {size} columns, one for each parameter")


def _require_within_bounds(problem: Problem) -> None:
    (lower, upper), start = _ends(problem), layers_of(problem, problem.start)
    outside = ~np.isclose(start.clip(lower, upper), start, rtol=1e-5, atol=0) | (lower > upper)
    if len(places := np.argwhere(outside & layers_of(problem, problem.mask))):
        at = tuple(places[0].tolist())
        raise InputError(
            f"the start must lie within the bounds, {lower[at]:g} to {upper[at]:g}, but "
            f"{problem.parameters[at[0]].name} is {start[at]:g} at index {at[1:]}"
        )
    if problem.positive and ((lower < 0) & np.isfinite(lower)).any():
        raise InputError("a positive model cannot have a negative bound")
