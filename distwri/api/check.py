"""Validate a job and say how it would run, without running it."""

import logging
import math
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from distributed import Client

from distwri.api.picks_alone import prepare_picks
from distwri.api.preparation import PreparedJob, prepare_job
from distwri.api.sizing import require_room_for_job
from distwri.arrays import Reals
from distwri.cluster.dask_pool import open_pool
from distwri.cluster.serial import SerialPool
from distwri.inversion.calibration import conjugate_fits_better
from distwri.inversion.instruments import describe_instruments
from distwri.inversion.media import check_sampling, medium_of, points_per_wavelength
from distwri.inversion.simulate import forward_problem, forward_split
from distwri.inversion.synthesis import highest_frequency_of
from distwri.job.job import Job, grounded, mutes_records
from distwri.job.model import surface_of
from distwri.job.settings import is_automatic
from distwri.job.survey import has_only_picks
from distwri.planning.capacity import Capacity, gigabytes
from distwri.planning.split import Split
from distwri.wording import counted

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


def plan_of(job: Job, workers: int | None, threads: int, scheduler: str | Client | None) -> Plan:
    """Plan the run, or raise InputError as `invert` would (`simulate`, if there is no data)."""
    with closing(open_pool(workers, threads, scheduler)) as pool:
        if has_only_picks(job.survey):
            return _picks_plan(grounded(job), pool.capacity())
        if job.survey.data is None and job.survey.records is None:
            return _simulation_plan(grounded(job), pool.capacity())
        require_room_for_job(job, pool.capacity())
        prepared = prepare_job(job)
        capacity = prepared.course.pool_within(pool).capacity()
    splits = prepared.course.splits(capacity)
    _check_time_convention(prepared.whole, splits[0])
    largest = max(splits, key=lambda each: each.worker_bytes)
    return _plan(prepared.whole, _purpose(prepared), largest, capacity)


def _simulation_plan(job: Job, capacity: Capacity) -> Plan:
    if len(job.survey.frequencies):
        check_sampling(job)
    else:
        job = highest_frequency_of(job)
    return _plan(job, "simulation only", forward_split(forward_problem(job), capacity), capacity)


def _picks_plan(job: Job, capacity: Capacity) -> Plan:
    prepared = prepare_picks(job)
    picks, blocks = prepared.picks, len(prepared.blocks(capacity))
    times, peak = picks.times[picks.picked], prepared.worker_bytes(capacity)
    lines = {
        "picks": f"{len(times):,}; {times.min():.4g} to {times.max():.4g} s",
        "method": "first-arrival tomography alone",
        "plan": f"fast marching in {counted(blocks, 'block')}",
    }
    summary = _summary(job, lines, peak, capacity)
    return Plan("fast marching", "reduced", blocks, int(peak), math.nan, summary)


def _purpose(prepared: PreparedJob) -> str:
    settings = prepared.job.inversion
    if is_automatic(settings):
        return f"auto, setting out with {len(prepared.course.stages)} stages"
    return f"{settings.method}, {settings.optimizer}, {settings.iterations} steps a stage"


def _check_time_convention(job: Job, split: Split) -> None:
    if job.survey.data is None or job.physics.equation != "helmholtz" or mutes_records(job):
        return  # samples in time have no time factor to mistake
    quick = min(each.seconds for each in split.estimates.values()) < _TRIAL_SECONDS
    if quick and conjugate_fits_better(job, SerialPool(1)):
        log.warning(
            "the conjugate of the data fits the start far better; if the data has the time factor "
            "exp(+iωt), switch `conjugate` under [survey]"
        )


def _plan(job: Job, purpose: str, split: Split, capacity: Capacity) -> Plan:
    sampling, setup = points_per_wavelength(job), next(iter(split.estimates.values())).setup
    lines = {
        "frequencies": ", ".join(f"{frequency:g}" for frequency in job.survey.frequencies) + " Hz",
        "sampling": f"{sampling:.1f} points per wavelength or more",
        "method": purpose,
        "plan": split.summary(),
    }
    summary = _summary(job, lines, split.worker_bytes, capacity)
    return Plan(
        setup.engine, setup.route, split.block_count, int(split.worker_bytes), sampling, summary
    )


def _surface(job: Job) -> str:
    model = job.model
    if (surface := surface_of(model)) is not None:
        depths = surface.cell_means(model.grid)
        return (
            f"free, from {counted(len(surface.points), 'point')}; z {depths.min():.6g} to "
            f"{depths.max():.6g} m; {model.air.sum():,} nodes are air"
        )
    if job.physics.free_surface:
        return f"free and level, at z = {model.grid.origin[0]:.10g} m"
    return "none"


def _summary(job: Job, own_lines: dict[str, str], worker_bytes: float, capacity: Capacity) -> str:
    model, survey, grid, medium = job.model, job.survey, job.model.grid, medium_of(job)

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
        "instruments": describe_instruments(job),
        "surface": _surface(job),
        **own_lines,
        "memory": f"about {gigabytes(worker_bytes)} of the {gigabytes(capacity.memory)} "
        f"open to each of {counted(capacity.workers, 'worker')}",
    }
    return "\n".join(f"{label:<12} {text}" for label, text in lines.items())
