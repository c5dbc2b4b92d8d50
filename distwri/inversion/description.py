"""Describe a job or a problem to the store, which keeps its inputs and tells it from others."""

import numpy as np

from distwri.arrays import Reals, Sparse, digest
from distwri.inversion.media import medium_of
from distwri.job.job import Job, describe
from distwri.job.model import limits_of
from distwri.objectives.problem import Problem
from distwri.store.description import Description


def description_of(job: Job | Problem) -> Description:
    if isinstance(job, Problem):
        return _describe_problem(job)
    model, medium = job.model, medium_of(job)
    start = medium.to_parameters(model.values)
    lowest, highest = limits_of(model) or (0, np.inf)

    def present(flat: Reals) -> Reals:
        """Converting back must neither move a fixed node nor cross a bound by its rounding."""
        current = flat.reshape(start.shape)
        return np.where(
            (current == start) | model.air,
            model.values,
            medium.to_values(current).clip(lowest, highest),
        )

    tables, inputs = describe(job)
    coordinates = model.grid.coordinates()
    return Description(
        tables, inputs, medium.variable, start.ravel(), present, medium.units, coordinates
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
        tables, inputs, "model", start.ravel(), lambda flat: flat.reshape(start.shape)
    )


def _fingerprint(matrix: Sparse) -> str:
    """In single precision, so that another machine's round-off does not make it another job."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[1])
    return digest(np.asarray(matrix @ probe, np.complex64))
