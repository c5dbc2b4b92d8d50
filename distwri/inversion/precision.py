"""What `precision = "auto"` means for a job."""

from dataclasses import replace
from typing import Literal, TypeVar

from distwri.job.job import Job
from distwri.job.settings import allows_streaming, is_automatic
from distwri.methods.method import method_named
from distwri.objectives.problem import Problem
from distwri.planning.request import Hessians

Given = TypeVar("Given", bound=Job | Problem)

_LARGE_CUBE = 50_000  # nodes; from here on a low-rank factor saves more than half of the time


def with_chosen_precision(job: Job) -> Job:
    return with_default_precision(job, "mixed" if _gains_by_mixed(job) else "double")


def with_default_precision(job: Given, precision: Literal["double", "mixed"]) -> Given:
    """A precision that the job names stays."""
    if job.solver.precision != "auto":
        return job
    return replace(job, solver=job.solver.replace(precision=precision))


def rounding_in_double(job: Job) -> float | None:
    """`Details.rounding` for a value found in double. Only mixed precision has that column."""
    return 0.0 if job.solver.precision == "mixed" else None


def _gains_by_mixed(job: Job) -> bool:
    settings, values = job.inversion, job.model.values
    if not allows_streaming(job.solver):
        return False
    may_compress = values.ndim == 3 and job.solver.engine != "frontal"
    is_large = may_compress and (values.size >= _LARGE_CUBE or job.solver.engine == "low-rank")
    if is_automatic(settings):
        return is_large or settings.schedule is None
    needs = method_named(settings.method).needs(settings)
    return is_large and needs.hessians is Hessians.NEVER and not needs.least_squares
