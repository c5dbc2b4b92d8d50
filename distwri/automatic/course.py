"""The stages of an automatic job's schedule, in the form that the planner and the methods take."""

import math
from functools import partial

from distwri.automatic.guided import Guided
from distwri.errors import InputError
from distwri.inversion.course import Course, frequency_groups
from distwri.job.settings import Inversion, Step
from distwri.methods.stage import Stage
from distwri.objectives.problem import SurveyProblem


def scheduled_course(problem: SurveyProblem) -> Course:
    """For the problem of an outlined job. The results may yet add stages, or drop some."""
    settings, axes = problem.inversion, len(problem.grid.shape)
    assert settings.schedule is not None
    if any(step.blur is not None and len(step.blur) != axes for step in settings.schedule):
        raise InputError("schedule: `blur` needs one length for each axis")
    groups = frequency_groups(problem, [step.frequencies for step in settings.schedule])
    stages = list(map(partial(stage_of, settings), settings.schedule, groups))
    if settings.scan:
        stages.insert(0, scan_before(stages[0]))
    return Course(problem, Guided, stages)


def stage_of(settings: Inversion, step: Step, groups: tuple[int, ...]) -> Stage:
    given = settings.tolerance
    tolerance = given[-1] if isinstance(given, tuple) else given
    return Stage(groups, step.penalty or math.inf, tolerance, iterations=step.iterations)


def scan_before(stage: Stage) -> Stage:
    return Stage(stage.groups, math.inf, stage.tolerance, iterations=1)
