"""The stages of a run: which experiments each uses, at which penalty, and when it ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from distwri.arrays import batches
from distwri.errors import InputError
from distwri.inversion.problem import Problem, SurveyProblem
from distwri.job.settings import Inversion
from distwri.job.survey import find_frequencies
from distwri.objectives.plan import Request
from distwri.optimize.state import Point

_AUTO_PENALTIES = tuple(10.0**power for power in range(-2, 9))
_STALLED = 0.01  # progress at one λ counts as made once the gradient has fallen to this share
_RELATIVE_TOLERANCE = 1e-6  # of the first gradient norm, when the job gives none
_STEPS_BETWEEN_GAINS = 10
_CONSTRAINED = ("reduced", "all-at-once")  # the methods that have no penalty


@dataclass(frozen=True)
class Stage:
    groups: tuple[int, ...]  # indices into the problem's experiments
    penalty: float  # λ̃; infinite where the PDE is a constraint
    tolerance: float | None = None
    continues: bool = False  # the stage before had the same experiments, at another penalty
    iterations: int | None = None  # fewer than the job's
    blur: tuple[float, ...] | None = None  # m
    scans: bool = False

    @property
    def layout(self) -> tuple[tuple[int, ...], bool]:
        """What decides the blocks: the experiments, and whether the PDE is a constraint."""
        return self.groups, math.isinf(self.penalty)


@dataclass(frozen=True)
class Yardstick:
    """What the start of a stage tells about the problem's scale."""

    first_norm: float = 0.0  # of the gradient
    unrelaxed_norm: float = 0.0  # the same as it would be at λ = ∞, at the first penalty
    sensitivity: float = 0.0  # a lower bound on ‖J‖: gradient norm for each unit of data residual

    def at_start_of(self, stage: Stage, point: Point, norm: float) -> Self:
        residual = math.sqrt(2 * point.details["data_misfit"])
        sensitivity = norm / residual if residual else 0.0
        if stage.continues:
            return type(self)(norm, self.unrelaxed_norm, max(self.sensitivity, sensitivity))
        return type(self)(norm, norm * (1 + 1 / stage.penalty), sensitivity)


@dataclass(frozen=True)
class Ending:
    reason: str
    converged: bool = False  # to the constrained solution, so that no larger penalty is needed


def ending_of(
    settings: Inversion, stage: Stage, yardstick: Yardstick, point: Point, norm: float
) -> Ending | None:
    """Say whether the gradient, whose projected norm is given, ends the stage."""
    if settings.method == "augmented-lagrangian" and not stage.tolerance:
        return None  # a small gradient does not mean that the multipliers have settled
    raising = settings.penalty == "auto" and math.isfinite(stage.penalty)
    tolerance = stage.tolerance
    if tolerance is None:
        tolerance = _RELATIVE_TOLERANCE * (
            yardstick.unrelaxed_norm if raising else yardstick.first_norm
        )
    if not raising and settings.method != "all-at-once":
        return Ending("the gradient norm met the tolerance") if norm <= tolerance else None

    # ℒ_u and ℒ_v have other units than ℒ_m; this is about how far they could move it.
    others = yardstick.sensitivity * math.hypot(
        point.details["adjoint_residual"], point.details["scaled_pde_residual"]
    )
    if math.hypot(norm, others) <= tolerance:
        return Ending("the whole Lagrangian gradient met the tolerance", converged=True)
    if raising and norm <= min(others, max(_STALLED * yardstick.first_norm, tolerance / 2)):
        return Ending("the largest penalty leaves a PDE residual above the tolerance")
    return None


def stages_of(problem: Problem) -> list[Stage]:
    """For each group of frequencies, every penalty in turn."""
    settings = problem.inversion
    if settings.method == "auto":
        return _scheduled_stages(problem)
    given = _AUTO_PENALTIES if isinstance(settings.penalty, str) else np.ravel(settings.penalty)
    tolerances = (
        settings.tolerance
        if isinstance(settings.tolerance, tuple)
        else [settings.tolerance] * len(given)
    )
    rungs = list(zip(map(float, given), tolerances, strict=True))
    if settings.method in _CONSTRAINED:
        rungs = [(math.inf, tolerances[-1])]
    return [
        Stage(groups, penalty, tolerance, continues=rung > 0, iterations=iterations)
        for groups in _frequency_groups(problem, settings.stages)
        for rung, (penalty, tolerance) in enumerate(rungs)
        for iterations in _rounds(settings)
    ]


def _rounds(settings: Inversion) -> Sequence[int | None]:
    """Gains are estimated between stages, so with them a stage is cut into short ones."""
    if settings.gains in (None, "none") or not settings.iterations:
        return [None]
    return [part.stop - part.start for part in batches(settings.iterations, _STEPS_BETWEEN_GAINS)]


def whole_stage(problem: Problem) -> Stage:
    """All the experiments, at the run's first penalty."""
    return Stage(tuple(range(len(problem.experiments))), stages_of(problem)[0].penalty)


def request_of(problem: Problem, reduced: bool, hessians: bool = False) -> Request:
    solver, settings = problem.solver, problem.inversion
    hessians |= settings.optimizer != "lbfgs" or settings.precondition
    hessians |= settings.method not in ("auto", "penalty", "reduced")
    # The normal equations find v as λ(Au − q), which cancels at the largest penalties.
    # And they hold the data in their matrix, which only least squares allows.
    other_misfit = settings.misfit not in (None, "least-squares")
    if other_misfit and solver.route == "normal" and not reduced:
        raise InputError(f'misfit = "{settings.misfit}" needs route = "data" or "auto"')
    needs_data_route = settings.penalty == "auto" or other_misfit
    route = "data" if solver.route == "auto" and needs_data_route else solver.route
    return Request(
        solver.engine,
        route,
        reduced,
        hessians,
        multipliers=settings.method == "augmented-lagrangian",
        single=solver.precision == "mixed",
        compression=solver.compression,
    )


def _scheduled_stages(problem: Problem) -> list[Stage]:
    settings = problem.inversion
    if not isinstance(problem, SurveyProblem) or settings.schedule is None:
        raise InputError(
            'method = "auto", the default, is for wave surveys; name another, such as "penalty"'
        )
    if any(
        len(step.blur or problem.grid.shape) != len(problem.grid.shape)
        for step in settings.schedule
    ):
        raise InputError("schedule: `blur` needs one length for each axis")
    groups = _frequency_groups(problem, [step.frequencies for step in settings.schedule])
    tolerance = (
        settings.tolerance[-1] if isinstance(settings.tolerance, tuple) else settings.tolerance
    )
    stages = [
        Stage(
            group, step.penalty or math.inf, tolerance, iterations=step.iterations, blur=step.blur
        )
        for step, group in zip(settings.schedule, groups, strict=True)
    ]
    if settings.scan:
        stages.insert(0, Stage(groups[0], math.inf, tolerance, iterations=1, scans=True))
    return stages


def _frequency_groups(
    problem: Problem, stages: Sequence[Sequence[float]] | None
) -> list[tuple[int, ...]]:
    if stages is None:
        return [tuple(range(len(problem.experiments)))]
    present = np.array([each.frequency or 0.0 for each in problem.experiments])
    try:
        named = [present[find_frequencies(stage, present)] for stage in stages]
    except InputError as error:
        raise InputError(f"stages: {error}") from None
    return [tuple(np.flatnonzero(np.isin(present, stage)).tolist()) for stage in named]
