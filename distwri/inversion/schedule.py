"""The stages of a run: which experiments each uses, and at which penalty."""

import math
from dataclasses import dataclass

import numpy as np

from distwri.errors import InputError
from distwri.inversion.problem import Problem
from distwri.io.survey import find_frequencies
from distwri.methods.plan import Request


@dataclass(frozen=True)
class Stage:
    groups: tuple[int, ...]  # indices into the problem's experiments
    penalty: float  # λ̃; infinite for the reduced method


def stages_of(problem: Problem) -> list[Stage]:
    settings = problem.inversion
    if settings.method not in ("penalty", "reduced"):
        default = ", the default," if settings.method == "auto" else ""
        raise InputError(
            f'method = "{settings.method}"{default} is not available yet; '
            'set method = "penalty" or "reduced" under [inversion]'
        )
    penalty = math.inf if settings.method == "reduced" else settings.penalty
    assert isinstance(penalty, float)
    return [Stage(groups, penalty) for groups in _frequency_groups(problem)]


def request_of(problem: Problem, hessians: bool = False) -> Request:
    solver, settings = problem.solver, problem.inversion
    if solver.precision != "double":
        raise InputError('precision = "mixed" is not available yet; use "double"')
    hessians |= settings.optimizer != "lbfgs"
    return Request(solver.engine, solver.route, settings.method == "reduced", hessians)


def _frequency_groups(problem: Problem) -> list[tuple[int, ...]]:
    if problem.inversion.stages is None:
        return [tuple(range(len(problem.experiments)))]
    present = np.array([each.frequency or 0.0 for each in problem.experiments])
    try:
        return [
            tuple(sorted(find_frequencies(stage, present))) for stage in problem.inversion.stages
        ]
    except InputError as error:
        raise InputError(f"stages: {error}") from None
