"""Describe a job or a problem to the store, which keeps its inputs and tells it from others."""

import numpy as np

from distwri.arrays import Sparse, digest
from distwri.inversion.media import medium_of
from distwri.inversion.unknowns import Unknowns
from distwri.job.job import Job, describe
from distwri.objectives.problem import Problem
from distwri.store.description import Description


def description_of(job: Job | Problem) -> Description:
    if isinstance(job, Problem):
        return _describe_problem(job)
    medium, unknowns = medium_of(job), Unknowns(job)
    units = {medium.variable: medium.units, **unknowns.units}
    coordinates = job.model.grid.coordinates()
    tables, inputs = describe(job)
    return Description(
        tables, inputs, units, unknowns.start.ravel(), unknowns.values_of, coordinates
    )


def _describe_problem(problem: Problem) -> Description:
    """Code cannot be stored, so the matrices at the start stand for it when runs are compared."""
    inputs = {"model": problem.start, "mask": np.asarray(problem.mask)}
    matrices = {} if problem.differences is None else {"differences": problem.differences}
    for index, each in enumerate(problem.experiments):
        inputs |= {f"data_{index}": each.data, f"weights_{index}": each.trace_weights}
        matrices[f"equation_{index}"] = each.equation.matrix(problem.start.ravel())
        matrices |= {f"sources_{index}": each.sources, f"receivers_{index}": each.receivers}
    tables = {name: getattr(problem, name).stored() for name in ("inversion", "solver")}
    tables["problem"] = {
        "bounds": str(problem.bounds),  # JSON has no infinity
        "positive": problem.positive,
        "estimate_sources": [each.estimate_sources for each in problem.experiments],
        **{name: _fingerprint(matrix) for name, matrix in matrices.items()},
    }
    start = problem.start
    return Description(
        tables,
        inputs,
        {"model": ""},
        start.ravel(),
        lambda flat: {"model": flat.reshape(start.shape)},
    )


def _fingerprint(matrix: Sparse) -> str:
    """In single precision, so that another machine's round-off does not make it another job."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[1])
    return digest(np.asarray(matrix @ probe, np.complex64))
