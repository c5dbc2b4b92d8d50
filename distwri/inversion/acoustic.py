"""Turn a job's model and survey into Helmholtz experiments."""

import logging
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.errors import InputError
from distwri.inversion.problem import Problem
from distwri.io.job import Job, describe
from distwri.io.model import squared_slowness, velocity_of
from distwri.io.store.description import Description
from distwri.methods.experiments import Experiments
from distwri.physics.five_point import FivePoint

log = logging.getLogger(__name__)

SCHEMES = {"five-point": FivePoint}

_FEWEST_POINTS = 2.0  # a wavelength; below this a grid cannot carry the wave at all
_GOOD_POINTS = {"five-point": 10.0}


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


def points_per_wavelength(job: Job) -> Reals:
    """At each frequency, for the slowest velocity and the widest spacing."""
    return job.model.velocity.min() / job.survey.frequencies / max(job.model.grid.spacing)


def wanted_traces(job: Job) -> Flags:
    """(K, L): those that `min_offset` keeps."""
    return job.survey.offsets >= (job.min_offset or 0.0)


def experiments_of(job: Job, data: Array) -> list[Experiments]:
    """One set of experiments for each frequency, given the (F, K, L) data to use."""
    _require_supported(job)
    _check_sampling(job)
    spread, sets = spread_of(job), []
    for frequency, traces in zip(job.survey.frequencies.tolist(), data, strict=True):
        equation = SCHEMES[job.physics.scheme](job.model.grid, frequency)
        sources, receivers = equation.sources(job.survey.sources), equation.receivers(spread.points)
        sets.append(
            Experiments(equation, sources, receivers, spread.widen(traces), frequency=frequency)
        )
    return sets


def problem_of(job: Job) -> Problem:
    model = job.model
    if not model.free.any():
        raise InputError("`mask` and `fixed_above` leave no node free to change")
    bounds = None if model.bounds is None else squared_slowness(model.bounds)
    return Problem(
        start=squared_slowness(model.velocity),
        experiments=experiments_of(job, _usable_data(job)),
        inversion=job.inversion,
        solver=job.solver,
        bounds=None if bounds is None else (bounds[1], bounds[0]),
        mask=model.free,
        differences=model.grid.differences() if job.inversion.smoothing else None,
        positive=True,
    )


def description_of(job: Job) -> Description:
    model, start = job.model, squared_slowness(job.model.velocity)

    def present(flat: Reals) -> Reals:
        """Converting back must neither move a fixed node nor cross a bound by its rounding."""
        current = flat.reshape(start.shape)
        velocity = np.clip(
            velocity_of(current), *(model.bounds if model.bounds is not None else (0, np.inf))
        )
        return np.where(current == start, model.velocity, velocity)

    tables, inputs = describe(job)
    return Description(
        tables, inputs, "velocity", start.ravel(), present, "m/s", model.grid.coordinates()
    )


def _usable_data(job: Job) -> Array:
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


def _check_sampling(job: Job) -> None:
    points, frequency = points_per_wavelength(job).min(), job.survey.frequencies.max()
    good = _GOOD_POINTS[job.physics.scheme]
    finding = (
        f"the grid has {points:.1f} points per wavelength at {frequency:g} Hz; the "
        f"{job.physics.scheme} scheme needs {good:g} to be accurate, a spacing of "
        f"{job.model.velocity.min() / frequency / good:.3g} m"
    )
    if points < _FEWEST_POINTS:
        raise InputError(f"{finding}. Refine the model, or choose lower `frequencies`")
    if points < good * (1 - 1e-9):
        log.warning("%s", finding)


def _require_supported(job: Job) -> None:
    if job.physics.scheme not in SCHEMES:
        raise InputError(
            f'scheme = "{job.physics.scheme}", the default, is not available yet; '
            'set scheme = "five-point" under [physics]'
        )
    if job.physics.free_surface:
        raise InputError("free_surface = true is not available yet")
    if job.source != "unit":
        raise InputError('source = "estimate" is not available yet; use "unit"')
