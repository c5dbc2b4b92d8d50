"""Turn a job's model and survey into a problem, and a description for the store."""

import logging
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.errors import InputError
from distwri.inversion.media import medium_of
from distwri.inversion.problem import Problem, describe_problem, require_sound_equations
from distwri.io.job import Job, describe
from distwri.io.store.description import Description
from distwri.methods.experiments import Experiments

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Spread:
    """Every receiver position that any source uses, so that all sources share one factor."""

    points: Reals
    columns: Array  # (K, L): each trace's row of `points`

    def widen(self, traces: Array) -> Array:
        """Turn (K, L) values into (K, points), with NaN where a source has no trace."""
        wide = np.full((len(traces), len(self.points)), np.nan, np.result_type(traces, float))
        np.put_along_axis(wide, self.columns, traces, axis=1)
        return wide


def spread_of(job: Job) -> Spread:
    receivers, shape = job.survey.receivers, job.survey.shape[1:]
    if receivers.ndim == 2:
        return Spread(receivers, np.broadcast_to(np.arange(len(receivers)), shape))
    # Receivers that coincide within one shot get a row each, so that every trace counts.
    _, places = np.unique(receivers.reshape(-1, receivers.shape[-1]), axis=0, return_inverse=True)
    keys = (places.reshape(shape) * shape[0] + np.arange(shape[0])[:, None]).ravel()
    order = np.argsort(keys, kind="stable")
    repeats = np.empty_like(order)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    _, first, columns = np.unique(
        places.ravel() * shape[1] + repeats, return_index=True, return_inverse=True
    )
    return Spread(receivers.reshape(len(keys), -1)[first], columns.reshape(shape))


def wanted_traces(job: Job) -> Flags:
    """(K, L): those that `min_offset` keeps."""
    return job.survey.offsets >= (job.min_offset or 0.0)


def experiments_of(job: Job, data: Array) -> list[Experiments]:
    """One set of experiments for each frequency, given the (F, K, L) data to use."""
    if job.source != "unit":
        raise InputError('source = "estimate" is not available yet; use "unit"')
    spread = spread_of(job)
    return [
        Experiments(
            equation,
            equation.sources(job.survey.sources),
            equation.receivers(spread.points),
            spread.widen(data[index]),
            frequency=equation.frequency,
        )
        for index, equation in enumerate(medium_of(job).equations(job))
    ]


def problem_of(job: Job | Problem) -> Problem:
    """Prepare a job for inversion, or check that a user's own problem is ready for it."""
    if isinstance(job, Problem):
        require_sound_equations(job)
        return job
    model, to_parameters = job.model, medium_of(job).to_parameters
    bounds = None if model.bounds is None else to_parameters(np.array(model.bounds, float))
    return Problem(
        start=to_parameters(model.values),
        experiments=experiments_of(job, usable_data(job)),
        inversion=job.inversion,
        solver=job.solver,
        bounds=None if bounds is None else (bounds.min(), bounds.max()),
        mask=model.free,
        differences=model.grid.differences() if job.inversion.smoothing else None,
        positive=True,
    )


def description_of(job: Job | Problem) -> Description:
    if isinstance(job, Problem):
        return describe_problem(job)
    model, medium = job.model, medium_of(job)
    start = medium.to_parameters(model.values)
    lowest, highest = (0, np.inf) if model.bounds is None else model.bounds

    def present(flat: Reals) -> Reals:
        """Converting back must neither move a fixed node nor cross a bound by its rounding."""
        current = flat.reshape(start.shape)
        return np.where(
            current == start, model.values, medium.to_values(current).clip(lowest, highest)
        )

    tables, inputs = describe(job)
    coordinates = model.grid.coordinates()
    return Description(
        tables, inputs, medium.variable, start.ravel(), present, medium.units, coordinates
    )


def usable_data(job: Job) -> Array:
    """The survey's data, with NaN for every trace that is left out."""
    data = job.survey.data
    if data is None:
        raise InputError("the survey has no `data` to invert; `simulate` can make some")
    missing = np.isnan(data)
    dead = ((data == 0) | missing).all(axis=0) & ~missing.all(axis=0)
    if missing.any() or dead.any():
        log.info(
            "left out %d NaN values of %d, and %d dead (all-zero) traces",
            missing.sum(), data.size, dead.sum(),
        )  # fmt: skip
    usable = ~missing & ~dead & wanted_traces(job)
    for frequency, traces in zip(job.survey.frequencies, usable, strict=True):
        if not traces.any():
            raise InputError(
                f"no trace is left at {frequency:g} Hz: all are NaN, zero or nearer than "
                "`min_offset`; choose others with `frequencies`"
            )
    return np.where(usable, data, np.nan)
