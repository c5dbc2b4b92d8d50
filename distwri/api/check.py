"""Validate a job and say how it would run, without running it."""

import logging
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from distributed import Client

from distwri.arrays import Reals
from distwri.automatic.outline import at_all_frequencies, outlined
from distwri.cluster.dask_pool import open_pool
from distwri.cluster.pool import Capacity, Pool
from distwri.cluster.serial import SerialPool
from distwri.inversion.calibration import conjugate_fits_better
from distwri.inversion.dataset import Dataset
from distwri.inversion.media import check_sampling, medium_of, points_per_wavelength
from distwri.inversion.partition import Partition, gigabytes, partition_stage
from distwri.inversion.problem import Problem
from distwri.inversion.schedule import stages_of
from distwri.inversion.simulate import forward_partition, forward_problem
from distwri.inversion.synthesis import highest_frequency_of
from distwri.job.job import Job, mutes_records

log = logging.getLogger(__name__)

_TRIAL_SECONDS = 30.0  # the time convention is tried only if one evaluation takes less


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
        used = pool
        if job.survey.data is None and job.survey.records is None:
            if len(job.survey.frequencies):
                check_sampling(job)
            else:
                job = highest_frequency_of(job)
            splits, purpose = [forward_partition(forward_problem(job), pool)], "simulation only"
        else:
            dataset = Dataset(job)
            job = at_all_frequencies(outlined(dataset))
            problem, settings = dataset.observed(job).problem(), job.inversion
            dataset.announce(job)
            used = pool_for(problem, pool)
            splits = partitions_of(problem, used.capacity())
            purpose = (
                f"{settings.method}, {settings.optimizer}, {settings.iterations} steps a stage"
            )
            if settings.method == "auto":
                purpose = f"auto, setting out with {len(stages_of(problem))} stages"
        capacity = used.capacity()
    waves = job.survey.data is not None and job.physics.equation == "helmholtz"
    waves = waves and not mutes_records(job)  # samples in time have no time factor to mistake
    quick = min(plan.seconds for plan in splits[0].plans.values()) < _TRIAL_SECONDS
    if waves and quick and conjugate_fits_better(job, SerialPool(1)):
        log.warning(
            "the conjugate of the data fits the start far better; if the data has the time factor "
            "exp(+iωt), switch `conjugate` under [survey]"
        )
    split = max(splits, key=lambda each: each.worker_bytes)
    model, survey, sampling = job.model, job.survey, points_per_wavelength(job)
    grid, medium, block = model.grid, medium_of(job), next(iter(split.plans.values()))

    def extent(points: Reals) -> str:
        columns = zip(grid.axes, points.reshape(-1, len(grid.axes)).T, strict=True)
        return ", ".join(f"{axis} {v.min():.10g} to {v.max():.10g} m" for axis, v in columns)

    corners = np.array([nodes[[0, -1]] for nodes in grid.coordinates().values()]).T
    lines = {
        "grid": f"{' × '.join(map(str, grid.shape))} nodes at "
        f"{' × '.join(f'{step:g}' for step in grid.spacing)} m; {extent(corners)}",
        medium.variable: f"{model.values.min():g} to {model.values.max():g} {medium.units}; "
        f"{model.free.sum():,} nodes free",
        "sources": f"{survey.shape[1]}; {extent(survey.sources)}",
        "receivers": f"{survey.shape[2]} a source; {extent(survey.receivers)}",
        "frequencies": ", ".join(f"{frequency:g}" for frequency in survey.frequencies) + " Hz",
        "sampling": f"{sampling:.1f} points per wavelength or more",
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
        sampling,
        "\n".join(f"{label:<12} {text}" for label, text in lines.items()),
    )


def partitions_of(problem: Problem, capacity: Capacity) -> list[Partition]:
    """Plan every stage, or refuse one that cannot run."""
    distinct = {stage.layout: stage for stage in stages_of(problem)}
    return [partition_stage(problem, stage, capacity) for stage in distinct.values()]


def pool_for(problem: Problem, pool: Pool) -> Pool:
    if problem.inversion.method != "all-at-once" or isinstance(pool, SerialPool):
        return pool
    log.info("all-at-once keeps every state in the coordinator, so it uses no workers")
    return SerialPool(1, pool.stop)
