"""Model a survey's data."""

import logging
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
from distributed import Client
from numpy.typing import ArrayLike

from distwri.arrays import Array, Reals
from distwri.cluster.dask_pool import open_pool
from distwri.cluster.pool import Pool
from distwri.inversion.media import medium_of
from distwri.inversion.partition import Partition, partition
from distwri.inversion.prepare import experiments_of, spread_of, wanted_traces
from distwri.inversion.problem import Problem, require_sound_equations
from distwri.inversion.schedule import request_of
from distwri.job.job import Job
from distwri.job.survey import Survey
from distwri.objectives.block import Block
from distwri.objectives.experiments import Experiments

log = logging.getLogger(__name__)


def simulate(
    job: Job, *, workers: int | None = None, threads: int = 1, scheduler: str | Client | None = None
) -> Survey:
    """Return the job's survey with the data that its model predicts.

    Sources have the survey's wavelet, or else unit strength.
    Traces nearer than `min_offset` are NaN. The other arguments are those of `invert`.
    """
    with closing(open_pool(workers, threads, scheduler)) as pool:
        return simulate_on(pool, job)


def simulate_on(pool: Pool, job: Job) -> Survey:
    predicted, columns = _predict(forward_problem(job), pool), spread_of(job).columns
    data = np.array([np.take_along_axis(traces, columns, axis=1) for traces in predicted])
    return replace(job.survey, data=data, empty=None)


def simulate_experiments(
    experiments: Experiments,
    model: ArrayLike,
    *,
    workers: int | None = None,
    threads: int = 1,
    scheduler: str | Client | None = None,
) -> Experiments:
    """Return the experiments with the data PA(model)⁻¹q, at every receiver."""
    blank = replace(
        experiments, data=np.zeros(experiments.data.shape), weights=None, estimate_sources=False
    )
    problem = Problem(np.asarray(model), [blank])
    require_sound_equations(problem)
    with closing(open_pool(workers, threads, scheduler)) as pool:
        return replace(experiments, data=_predict(problem, pool)[0])


def forward_problem(job: Job) -> Problem:
    """The job with zeros for data, and NaN where no trace is wanted."""
    wanted = np.broadcast_to(np.where(wanted_traces(job), 0j, np.nan), job.survey.shape)
    plain = replace(job, source="unit", survey=replace(job.survey, weights=None))
    model = medium_of(job).to_parameters(job.model.values)
    return Problem(model, experiments_of(plain, wanted), solver=job.solver)


def forward_partition(problem: Problem, pool: Pool) -> Partition:
    request = request_of(problem, reduced=True)
    groups = range(len(problem.experiments))
    return partition(problem.experiments, groups, problem.start.ravel(), request, pool.capacity())


def _predict(problem: Problem, pool: Pool) -> list[Array]:
    """Return PA⁻¹q at the problem's start, as (K, L) for each set, with NaN where its data has."""
    split = forward_partition(problem, pool)
    log.info("forward modelling: %s", split.summary())
    with closing(pool.team(split.blocks(problem.experiments))) as team:
        parts = team.total(partial(_recorded_values, problem.start.ravel()))
    predicted = []
    for group, experiments in enumerate(problem.experiments):
        values = np.concatenate([part for owner, part in parts if owner == group])
        predicted.append(np.full(experiments.data.shape, np.nan, values.dtype))
        predicted[-1][experiments.trace_weights > 0] = values
    return predicted


def _recorded_values(model: Reals, block: Block) -> list[tuple[int, Array]]:
    values = block.simulate(model)[block.experiments.trace_weights > 0]
    block.close()  # one solve is all, so the next block may have the memory
    return [(block.group, values)]
