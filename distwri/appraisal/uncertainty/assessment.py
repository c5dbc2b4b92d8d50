"""From a job and its result to the Gaussian about that result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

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
from distwri.media.waves import Waves
from distwri.physics.spacing import spread_over

_MOST_FREQUENCIES = 6
_LEAST_SPREAD = 0.025  # of the range that the bounds allow, so that an idle run proves nothing
_LEAST_OTHER_SPREAD = 1e-3
SLOWNESS_PER_VELOCITY = 2.0  # in size, between the changes of their logarithms


@dataclass(frozen=True)
class Beliefs:
    """What a user may state of the velocity's prior; the rest is measured."""

    spread: float | None = None  # as a share of the velocity
    lengths: Sequence[float] | None = None  # in metres, along each axis


@dataclass(frozen=True, eq=False)
class Assessment:
    posterior: Posterior
    noise: Noise
    frequencies: Sequence[float]


def assess(dataset: Dataset, model: Reals, beliefs: Beliefs, rank: int, pool: Pool) -> Assessment:
    """The dataset's job has all its choices made, and `model` is flat, with all its layers."""
    observed, waves = with_gains(dataset, _as_last_fitted(dataset), model, pool), dataset.waves
    comparison, problem = compare(observed, model, pool), observed.problem()
    noise, frequencies = (
        noise_of(comparison, dataset.traces.neighbours),
        observed.selection.frequencies,
    )

    wavelength = waves.arrival_speeds(model)[waves.job.model.free].mean() / max(frequencies)
    basis = Basis.leading(_priors(waves, model, wavelength, beliefs), model, wavelength, rank)
    hessian = waveform_hessian(problem, basis, comparison.strengths, noise.deviations, pool)
    if not noise.unseen:
        traces = sum(np.count_nonzero(each.trace_weights) for each in problem.experiments)
        factor = overfitting(hessian, 2 * int(traces))
        hessian /= factor
        root = math.sqrt(factor)
        noise = replace(noise, levels=root * noise.levels, shares=root * noise.shares)
    return Assessment(Posterior(basis, hessian), noise, frequencies)


def _as_last_fitted(dataset: Dataset) -> Selection:
    """At a few of the frequencies that led to the result, and muted as in the last stage."""
    job, settings = dataset.job, dataset.job.inversion
    if settings.schedule is None:
        return replace(dataset.whole, frequencies=_few(frequencies_used(job)))
    kept = [step for step in settings.schedule if step.iterations and not step.opening]
    if not kept or not settings.iterations:
        raise InputError("no waveform stage was kept, so no waveforms can vouch for the result")
    used = frequencies_used(replace(job, inversion=settings.replace(schedule=kept)))
    return replace(dataset.selection_of(kept[-1]), frequencies=_few(used), further=True)


def _few(frequencies: Sequence[float]) -> tuple[float, ...]:
    return tuple(frequencies[place] for place in spread_over(len(frequencies), _MOST_FREQUENCIES))


def _priors(waves: Waves, model: Reals, wavelength: float, beliefs: Beliefs) -> list[Prior]:
    grid, free = waves.grid, waves.job.model.free
    changes = waves.layers(np.log(model / waves.start))
    slowest, fastest = waves.arrival_range
    least = _LEAST_SPREAD * SLOWNESS_PER_VELOCITY * math.log(fastest / slowest)
    first = measured_prior(grid, free, changes[0], wavelength, least)
    if beliefs.spread is not None:
        first = replace(first, spread=SLOWNESS_PER_VELOCITY * beliefs.spread)
    if beliefs.lengths is not None:
        first = replace(first, lengths=beliefs.lengths)
    others = (
        measured_prior(grid, free, change, wavelength, _LEAST_OTHER_SPREAD)
        for change in changes[1:]
    )
    return [first, *others]
