"""From a job and its result to the Gaussian about that result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distwri.appraisal.examination import frequencies_used
from distwri.appraisal.uncertainty.basis import Basis
from distwri.appraisal.uncertainty.information import waveform_hessian
from distwri.appraisal.uncertainty.noise import Noise, noise_of
from distwri.appraisal.uncertainty.posterior import Posterior, overfitting
from distwri.appraisal.uncertainty.prior import Prior, measured_prior
from distwri.arrays import Reals
from distwri.cluster.pool import Pool
from distwri.errors import InputError
from distwri.inversion.comparison import compare, with_gains
from distwri.inversion.dataset import Dataset
from distwri.inversion.observed import Selection
from distwri.job.survey import has_only_picks
from distwri.media.waves import Waves
from distwri.physics.spacing import spread_over

_MOST_FREQUENCIES = 6
_LEAST_SPREAD = 0.025  # of the range that the bounds allow, so that an idle run proves nothing
_LEAST_OTHER_SPREAD = 1e-3
SLOWNESS_PER_VELOCITY = 2.0  # in size, between the changes of their logarithms


@dataclass(frozen=True)
class Beliefs:
    """What a user may state of the velocities' prior; the rest is measured."""

    spread: float | None = None  # as a share of the velocity
    lengths: Sequence[float] | None = None  # in metres, along each axis


@dataclass(frozen=True, eq=False)
class Assessment:
    posterior: Posterior
    noise: Noise
    frequencies: Sequence[float]
    speeds: dict[str, Reals]  # the result's, by name, in the order of their layers


def assess(dataset: Dataset, model: Reals, beliefs: Beliefs, rank: int, pool: Pool) -> Assessment:
    """The dataset's job has all its choices made, and `model` is flat, with all its layers."""
    if (selection := fitted_waveforms(dataset)) is None:
        raise InputError("no waveform stage was kept, so no waveforms can vouch for the result")
    wavelength = wavelengths(dataset.waves, model, max(selection.frequencies)).min()
    priors = _priors(dataset.waves, model, wavelength, beliefs)
    basis = Basis.leading(priors, model, wavelength, rank)
    observed = with_gains(dataset.around(model), selection, model, pool)
    comparison, problem = compare(observed, model, pool), observed.problem()
    noise = noise_of(comparison, dataset.traces.neighbours)
    hessian = waveform_hessian(problem, basis, comparison.strengths, noise.deviations, pool)
    if not noise.unseen:
        traces = sum(np.count_nonzero(each.trace_weights) for each in problem.experiments)
        factor = overfitting(hessian, 2 * int(traces))
        hessian /= factor
        root = math.sqrt(factor)
        noise = replace(noise, levels=root * noise.levels, shares=root * noise.shares)
    frequencies, speeds = observed.selection.frequencies, _speeds(dataset.waves, model)
    return Assessment(Posterior(basis, hessian), noise, frequencies, speeds)


def fitted_waveforms(dataset: Dataset) -> Selection | None:
    """At a few of the frequencies that led to the result, and muted as in the last stage."""
    job, settings = dataset.job, dataset.job.inversion
    if has_only_picks(job.survey):
        return None
    if settings.schedule is None:
        return replace(dataset.whole, frequencies=_few(frequencies_used(job)))
    kept = [step for step in settings.schedule if step.iterations and not step.opening]
    if not kept or not settings.iterations:
        return None
    used = frequencies_used(replace(job, inversion=settings.replace(schedule=kept)))
    return replace(dataset.selection_of(kept[-1]), frequencies=_few(used), further=True)


def wavelengths(waves: Waves, model: Reals, frequency: float) -> Reals:
    """For each primary parameter, at its mean speed in the free nodes."""
    free = waves.job.model.free
    return np.array([each[free].mean() for each in _speeds(waves, model).values()]) / frequency


def _speeds(waves: Waves, model: Reals) -> dict[str, Reals]:
    values = waves.values_of(model)
    return {name: values[name] for name in waves.primary.names}


def _few(frequencies: Sequence[float]) -> tuple[float, ...]:
    return tuple(frequencies[place] for place in spread_over(len(frequencies), _MOST_FREQUENCIES))


def _priors(waves: Waves, model: Reals, wavelength: float, beliefs: Beliefs) -> list[Prior]:
    grid, free = waves.grid, waves.job.model.free
    changes = waves.layers(np.log(model / waves.start))
    slowest, fastest = waves.arrival_range
    least = _LEAST_SPREAD * SLOWNESS_PER_VELOCITY * math.log(fastest / slowest)
    stated: dict[str, Any] = {} if beliefs.lengths is None else {"lengths": beliefs.lengths}
    if beliefs.spread is not None:
        stated["spread"] = SLOWNESS_PER_VELOCITY * beliefs.spread
    count = len(waves.primary.parameters)
    speeds = [  # one that the job holds has no free node
        replace(measured_prior(grid, free, change, wavelength, least), free=own, **stated)
        for change, own in zip(changes[:count], waves.free.reshape(changes.shape), strict=False)
    ]
    others = (
        measured_prior(grid, free, each, wavelength, _LEAST_OTHER_SPREAD)
        for each in changes[count:]
    )
    return [*speeds, *others]
