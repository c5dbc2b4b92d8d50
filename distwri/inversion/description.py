"""Describe a job or a problem to the store, which keeps its inputs and tells it from others."""

from functools import partial
from typing import Any

import numpy as np

from distwri.arrays import Sparse, digest
from distwri.job.job import Job, describe
from distwri.media.changes import change_units, values_with_changes
from distwri.media.medium import medium_of
from distwri.objectives.moving import built
from distwri.objectives.problem import Problem, has_own_regulariser, values_of
from distwri.objectives.regularisation import regulariser_of
from distwri.objectives.user_terms import UsersMisfit
from distwri.physics.verification import nearby
from distwri.store.description import Description


def description_of(job: Job | Problem) -> Description:
    if isinstance(job, Problem):
        return _describe_problem(job)
    medium = medium_of(job)
    units = {each.name: each.unit for each in medium.parameters}
    tables, inputs = describe(job)
    units |= change_units(medium, len(job.monitors))
    present = partial(values_with_changes, medium, len(job.monitors))
    return Description(tables, inputs, units, medium.start, present, job.model.grid.coordinates())


def _describe_problem(problem: Problem) -> Description:
    """Code cannot be stored, so the matrices at the start stand for it when runs are compared."""
    inputs = {"model": problem.start, "mask": np.asarray(problem.mask)}
    matrices = {} if problem.differences is None else {"differences": problem.differences}
    for index, each in enumerate(map(built, problem.experiments)):
        inputs |= {f"data_{index}": each.data, f"weights_{index}": each.trace_weights}
        matrices[f"equation_{index}"] = each.equation.matrix(problem.start.ravel())
        matrices |= {f"sources_{index}": each.sources, f"receivers_{index}": each.receivers}
    tables = {name: getattr(problem, name).stored() for name in ("inversion", "solver")}
    tables["problem"] = {
        "bounds": _bounds_words(problem.bounds),
        "positive": problem.positive,
        "estimate_sources": [each.estimate_sources for each in problem.experiments],
        **{name: _fingerprint(matrix) for name, matrix in matrices.items()},
        **_own_terms(problem),
    }
    units = {each.name: each.unit for each in problem.parameters}
    return Description(tables, inputs, units, problem.start.ravel(), partial(values_of, problem))


def _bounds_words(bounds: Any) -> str:
    """As text, since JSON has no infinity."""
    if bounds is not None and any(map(np.ndim, bounds)):
        return " ".join(digest(np.asarray(end, float)) for end in bounds)
    return str(bounds)


def _own_terms(problem: Problem) -> dict[str, Any]:
    """Only those that the problem has, so that one without them keeps its identity."""
    terms: dict[str, Any] = {}
    for each in problem.parameters:
        if each.name != "model" or each.bounds is not None or each.scale is not None:
            scale = "" if each.scale is None else digest(np.asarray(each.scale, float))
            terms[f"parameter {each.name}"] = [_bounds_words(each.bounds), scale]
    if has_own_regulariser(problem):
        # At the start itself, most regularisers vanish.
        value, _ = regulariser_of(problem, [], np.inf).evaluate(nearby(problem.start.ravel()))
        terms["regulariser"] = f"{value:.6g}"
    if problem.misfit is not None:
        data = np.nan_to_num(problem.experiments[0].data).T
        terms["misfit"] = f"{UsersMisfit(problem.misfit).evaluate(data / 2, data)[0].sum():.6g}"
    return terms


def _fingerprint(matrix: Sparse) -> str:
    """In single precision, so that another machine's round-off does not make it another job."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[1])
    return digest(np.asarray(matrix @ probe, np.complex64))
