"""The course of a run as far as it is known beforehand: a problem, a method, and its stages."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distwri.arrays import batches
from distwri.cluster.pool import Pool
from distwri.cluster.serial import SerialPool
from distwri.errors import InputError
from distwri.job.settings import Inversion, estimates_gains
from distwri.job.survey import find_frequencies
from distwri.methods.method import Method, method_named
from distwri.methods.stage import Stage
from distwri.objectives.problem import (
    Problem,
    SurveyProblem,
    has_least_squares,
    has_own_regulariser,
    misfit_words,
)
from distwri.objectives.regularisation import regulariser_of
from distwri.planning.capacity import Capacity
from distwri.planning.request import Hessians, Needs, request_of
from distwri.planning.split import Split, split_of_workloads
from distwri.planning.workload import Workload, workload_of
from distwri.wording import listed

log = logging.getLogger(__name__)

_AUTO_PENALTIES = tuple(10.0**power for power in range(-2, 9))
_STEPS_BETWEEN_GAINS = 10


@dataclass(frozen=True, eq=False)
class Course:
    problem: Problem  # with the experiments of all the stages
    method: type[Method[Any]]
    stages: Sequence[Stage]

    @property
    def needs(self) -> Needs:
        return self.method.needs(self.problem.inversion)

    @property
    def rounds(self) -> int:
        """Into which a named method cuts each of its stages."""
        return len(_rounds(self.problem.inversion))

    @property
    def whole_stage(self) -> Stage:
        """All the experiments, at the run's first penalty."""
        return Stage(tuple(range(len(self.problem.experiments))), self.stages[0].penalty)

    def split(self, stage: Stage, capacity: Capacity) -> Split:
        request = request_of(self.problem, self.needs, stage.penalty)
        workloads = {group: self.workloads[group] for group in stage.groups}
        return split_of_workloads(workloads, request, capacity)

    @cached_property
    def workloads(self) -> list[Workload]:
        return [workload_of(each, self.problem.start.ravel()) for each in self.problem.experiments]

    def splits(self, capacity: Capacity) -> list[Split]:
        """Plan every stage, or refuse one that cannot run."""
        distinct = {stage.layout: stage for stage in self.stages[::-1]}
        return [self.split(stage, capacity) for stage in reversed(distinct.values())]

    def pool_within(self, pool: Pool) -> Pool:
        """The given pool, or this process for a method that can use no workers."""
        if self.needs.workers or isinstance(pool, SerialPool):
            return pool
        name = self.problem.inversion.method
        log.info("%s keeps every state in the coordinator, so it uses no workers", name)
        return SerialPool(1, pool.stop)


def named_course(problem: Problem) -> Course:
    """For each group of frequencies, every penalty in turn."""
    settings = problem.inversion
    method = method_named(settings.method)
    needs = method.needs(settings)
    _require_supported(problem, needs)
    method.require(problem)
    stages = [
        Stage(groups, penalty, tolerance, continues=rung > 0, iterations=iterations)
        for groups in frequency_groups(problem, settings.stages)
        for rung, (penalty, tolerance) in enumerate(_penalties(settings, needs))
        for iterations in _rounds(settings)
    ]
    return Course(problem, method, stages)


def frequency_groups(
    problem: Problem, stages: Sequence[Sequence[float]] | None
) -> list[tuple[int, ...]]:
    """Turn each stage's frequencies into indices of the problem's sets of experiments."""
    if stages is None:
        return [tuple(range(len(problem.experiments)))]
    present = np.array([each.frequency or 0.0 for each in problem.experiments])
    try:
        named = [present[find_frequencies(stage, present)] for stage in stages]
    except InputError as error:
        raise InputError(f"stages: {error}") from None
    return [tuple(np.flatnonzero(np.isin(present, stage)).tolist()) for stage in named]


def _require_supported(problem: Problem, needs: Needs) -> None:
    settings = problem.inversion
    if needs.least_squares and not has_least_squares(problem):
        raise InputError(
            f"{misfit_words(problem)} needs the automatic, penalty or reduced method, with "
            'optimizer = "lbfgs"'
        )
    if needs.hessians is Hessians.EVERY_STEP and has_own_regulariser(problem):
        regulariser_of(problem, [], math.inf).hessian(problem.start.ravel())  # refuses one without
    if needs.fixed_data and estimates_gains(settings):
        raise InputError("`gains` needs the automatic, penalty or reduced method")
    layered = isinstance(problem, SurveyProblem) and len(problem.parameters) > 1
    if layered and not needs.several_unknowns:
        names = listed(each.name for each in problem.parameters)
        raise InputError(
            f"several `unknowns` ({names}) need the automatic, penalty or reduced method"
        )


def _penalties(settings: Inversion, needs: Needs) -> list[tuple[float, float | None]]:
    """Each with its tolerance."""
    given = _AUTO_PENALTIES if isinstance(settings.penalty, str) else np.ravel(settings.penalty)
    if isinstance(settings.tolerance, tuple):
        tolerances: Sequence[float | None] = settings.tolerance
    else:
        tolerances = [settings.tolerance] * len(given)
    if needs.carries_residuals and isinstance(settings.penalty, str):  # it finds its own, once
        return [(_AUTO_PENALTIES[0], tolerances[0])]
    if not needs.penalty:
        return [(math.inf, tolerances[-1])]
    return list(zip(map(float, given), tolerances, strict=True))


def _rounds(settings: Inversion) -> Sequence[int | None]:
    """Gains are estimated between stages, so with them a stage is cut into short ones."""
    if not estimates_gains(settings) or not settings.iterations:
        return [None]
    return [part.stop - part.start for part in batches(settings.iterations, _STEPS_BETWEEN_GAINS)]
