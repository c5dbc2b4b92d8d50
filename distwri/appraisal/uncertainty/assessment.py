"""From a job and its result to the Gaussian about that result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distwri.appraisal.candidate import Candidate
from distwri.appraisal.uncertainty.basis import Basis
from distwri.appraisal.uncertainty.beyond import held_back, thin_layers
from distwri.appraisal.uncertainty.information import waveform_hessian
from distwri.appraisal.uncertainty.noise import Noise
from distwri.appraisal.uncertainty.posterior import Posterior, overfitting
from distwri.appraisal.uncertainty.prior import SLOWNESS_PER_VELOCITY, Prior, measured_prior
from distwri.arrays import Reals
from distwri.cluster.pool import Pool
from distwri.errors import InputError
from distwri.inversion.dataset import Dataset
from distwri.media.waves import Waves

_MOST_FREQUENCIES = 6
_LEAST_SPREAD = 0.025  # of the range that the bounds allow, so that an idle run proves nothing
_LEAST_OTHER_SPREAD = 1e-3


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
    beyond: Sequence[Reals]  # for each, the variance of its logarithm besides the Gaussian's
    wavelength: float
    medium: Waves


def assess(dataset: Dataset, model: Reals, beliefs: Beliefs, rank: int, pool: Pool) -> Assessment:
    """The dataset's job has all its choices made, and `model` is flat, with all its layers."""
    candidate = Candidate(dataset, model, pool, _MOST_FREQUENCIES)
    if not candidate.fits_waveforms:
        raise InputError("no waveform stage was kept, so no waveforms can vouch for the result")
    frequencies = candidate.selection.frequencies
    wavelength = candidate.shortest_wavelength
    priors = _priors(dataset.waves, model, wavelength, beliefs)
    basis = Basis.leading(priors, model, wavelength, rank)
    noise, problem = candidate.noise, candidate.observed.problem()
    strengths = candidate.comparison.strengths
    hessian = waveform_hessian(problem, basis, strengths, noise.deviations, pool)
    if not noise.unseen:
        traces = sum(np.count_nonzero(each.trace_weights) for each in problem.experiments)
        factor = overfitting(hessian, 2 * int(traces))
        hessian /= factor
        root = math.sqrt(factor)
        noise = replace(noise, levels=root * noise.levels, shares=root * noise.shares)
    posterior, speeds = Posterior(basis, hessian), candidate.speeds
    beyond = [np.zeros_like(each) for each in speeds.values()]
    if beliefs.spread is None:  # a stated prior is taken at its word
        both = zip(speeds.values(), held_back(candidate, posterior, noise), priors, strict=False)
        beyond = [prior.free * (thin_layers(candidate, own) + bias) for own, bias, prior in both]
    return Assessment(posterior, noise, frequencies, speeds, beyond, wavelength, dataset.waves)


def _priors(waves: Waves, model: Reals, wavelength: float, beliefs: Beliefs) -> list[Prior]:
    grid, free = waves.grid, waves.job.model.free
    changes = waves.layers(np.log(model / waves.start))
    slowest, fastest = waves.speed_range
    least = _LEAST_SPREAD * SLOWNESS_PER_VELOCITY * math.log(fastest / slowest)
    stated: dict[str, Any] = {} if beliefs.lengths is None else {"lengths": beliefs.lengths}
    if beliefs.spread is not None:
        stated["spread"] = SLOWNESS_PER_VELOCITY * beliefs.spread
    count, moving = len(waves.primary.parameters), waves.free.reshape(changes.shape)
    speeds = [  # one that the job holds has no free node
        replace(measured_prior(grid, free, change, wavelength, least), free=own, **stated)
        for change, own in zip(changes[:count], moving, strict=False)
    ]
    others = (
        replace(measured_prior(grid, free, change, wavelength, _LEAST_OTHER_SPREAD), free=own)
        for change, own in zip(changes[count:], moving[count:], strict=True)
    )
    return [*speeds, *others]
