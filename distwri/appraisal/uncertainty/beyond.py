"""Errors that a Gaussian about the result cannot show, as variances of the speeds' logarithms."""

import numpy as np

from distwri.appraisal.candidate import Candidate
from distwri.appraisal.probes import gradient_of
from distwri.appraisal.uncertainty.noise import Noise
from distwri.appraisal.uncertainty.posterior import Posterior
from distwri.appraisal.uncertainty.prior import SLOWNESS_PER_VELOCITY
from distwri.arrays import Reals, safe_ratio

_OUTLIER = 3.0  # times the rms residual


def thin_layers(candidate: Candidate, speeds: Reals) -> Reals:
    """Where the result is rough within a wavelength, the truth has as much again that is finer."""
    logs, rows, mean = np.log(speeds), np.indices(speeds.shape, float)[0], candidate.smoothed
    # Against a local line in depth: at the top, a mean alone would take a gradient for layers.
    middle, level = mean(rows), mean(logs)
    slopes = safe_ratio(mean(rows * logs) - middle * level, mean(rows**2) - middle**2)
    return mean((logs - level - slopes * (rows - middle)) ** 2)


def held_back(candidate: Candidate, posterior: Posterior, noise: Noise) -> list[Reals]:
    """For each speed: the step that the data still asks for, which the regulariser has denied."""
    comparison, problem = candidate.comparison, candidate.observed.problem()
    residuals = comparison.data - comparison.predicted
    sizes = abs(comparison.weights * residuals) / (_OUTLIER * noise.levels[:, None, None])
    data = comparison.predicted + residuals / np.fmax(sizes, 1)
    gradient = gradient_of(problem, candidate.model, list(data), noise.deviations, candidate.pool)
    steps = (posterior.step(gradient, layer) for layer in range(len(candidate.speeds)))
    return [candidate.smoothed((each / SLOWNESS_PER_VELOCITY) ** 2) for each in steps]
