"""Validate a job and say how it would run, without running it."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from distributed import Client

from distwri.arrays import Reals
from distwri.cluster.dask_pool import open_pool
from distwri.cluster.pool import Pool
from distwri.inversion.acoustic import points_per_wavelength, problem_of
from distwri.inversion.partition import Partition, gigabytes, partition
from distwri.inversion.problem import Problem
from distwri.inversion.schedule import request_of, stages_of
from distwri.inversion.simulate import forward_partition, forward_problem
from distwri.io.job import Job


@dataclass(frozen=True)
class Plan:
    """How a job would run, in its most demanding stage. Printing it gives the full account."""

    engine: str
    route: str  # "data" or "normal"; "reduced" where no penalty is involved
    blocks: int
    worker_bytes: int  # the estimated peak on one worker
    points_per_wavelength: float
    summary: str

    def __str__(self) -> str:
        return self.summary


def check(
    job: Job, *, workers: int | None = None, threads: int = 1, scheduler: str | Client | None = None
) -> Plan:
    """Plan the run, or raise InputError as `invert` would (`simulate`, if there is no data)."""
    with closing(open_pool(workers, threads, scheduler)) as pool:
        if job.survey.data is None:
            splits, purpose = [forward_partition(forward_problem(job), pool)], "simulation only"
        else:
            splits, settings = partitions_of(problem_of(job), pool), job.inversion
            purpose = (
                f"{settings.method}, {settings.optimizer}, {settings.iterations} steps a stage"
            )
        capacity = pool.capacity()
    split = max(splits, key=lambda each: each.worker_bytes)
    model, survey, sampling = job.model, job.survey, points_per_wavelength(job)
    grid, block = model.grid, next(iter(split.plans.values()))

    def extent(points: Reals) -> str:
        columns = zip(grid.axes, points.reshape(-1, len(grid.axes)).T, strict=True)
        return ", ".join(f"{axis} {v.min():.10g} to {v.max():.10g} m" for axis, v in columns)

    corners = np.array([nodes[[0, -1]] for nodes in grid.coordinates().values()]).T
    lines = {
        "grid": f"{' × '.join(map(str, grid.shape))} nodes at "
        f"{' × '.join(f'{step:g}' for step in grid.spacing)} m; {extent(corners)}",
        "velocity": f"{model.velocity.min():g} to {model.velocity.max():g} m/s; "
        f"{model.free.sum():,} nodes free",
        "sources": f"{survey.shape[1]}; {extent(survey.sources)}",
        "receivers": f"{survey.shape[2]} a source; {extent(survey.receivers)}",
        "frequencies": ", ".join(f"{frequency:g}" for frequency in survey.frequencies) + " Hz",
        "sampling": f"{sampling.min():.1f} points per wavelength or more, {job.physics.scheme}",
        "method": purpose,
        "plan": split.summary(),
        "memory": f"about {gigabytes(split.worker_bytes)} of the {gigabytes(capacity.memory)} "
        f"open to each of {capacity.workers} worker{'s' * (capacity.workers > 1)}",
    }
    return Plan(
        block.engine,
        block.route,
        split.parts * len(split.plans),
        int(split.worker_bytes),
        float(sampling.min()),
        "\n".join(f"{label:<12} {text}" for label, text in lines.items()),
    )


def partitions_of(problem: Problem, pool: Pool) -> list[Partition]:
    """Plan every stage, or refuse one that cannot run."""
    groupings, request = {stage.groups for stage in stages_of(problem)}, request_of(problem)
    start, capacity = problem.start.ravel(), pool.capacity()
    return [
        partition(problem.experiments, groups, start, request, capacity)
        for groups in sorted(groupings)
    ]
