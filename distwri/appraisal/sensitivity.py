"""Whether a change at each node would show in the data, above what the result leaves of it.

For the Jacobian J in units of the noise, a change x shows by ‖Jx‖². That is the mean of (yᵀJx)²
over random traces y, so a few products Jᵀy give it for a patch around every node at once.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from distwri.appraisal.candidate import Candidate
from distwri.appraisal.probes import probes_of
from distwri.appraisal.uncertainty.prior import SLOWNESS_PER_VELOCITY
from distwri.arrays import Array, Flags, Reals, safe_ratio
from distwri.cluster.pool import Pool
from distwri.media.waves import Waves
from distwri.objectives.problem import Problem, layers_of
from distwri.store.coverage import UNSEEN

_CHANGE = 0.1  # of the speed, in the middle of a patch
_CLEAR = 3.0  # times the noise: a change that shows by so much is given a half
_WIDTHS = 1 / 8, 1 / 6, 1 / 4  # of a wavelength, as a patch's standard deviation
_BEST_SEEN, _WELL = 0.95, 10.0  # a quantile of the nodes, and times the noise
_STRETCH = 3.0  # of that sideways, for a survey on the surface
_LEAST_NOISE = 0.2  # of the data: under a closer fit, errors of the model still hide each other
PROBES = 8


def sensitivity(candidate: Candidate) -> dict[str, Reals]:
    """From 0 to 1 on the grid, for each primary parameter by name. Fixed nodes have 0."""
    medium, model = candidate.dataset.medium, candidate.model
    if not isinstance(medium, Waves):
        problem, predicted = candidate.observed.problem(), candidate.comparison.predicted
        return {medium.names[0]: sensitivity_of_nodes(problem, model, predicted, candidate.pool)}
    free = medium.free.reshape(-1, *medium.grid.shape)
    squares, shortest = np.zeros(free.shape), math.inf
    if candidate.fits_waveforms:
        shortest = candidate.shortest_wavelength
        probes = SLOWNESS_PER_VELOCITY * (model * _waveform_probes(candidate)).reshape(
            -1, *free.shape
        )
        squares += _shown(probes * free, medium, shortest, shortest)
    if candidate.has_picks and (tomography := candidate.breaks.tomography):
        speeds, anisotropy = medium.arrival_speeds(model), medium.anisotropy(model)
        probes = tomography.probes(speeds, PROBES, anisotropy) * free[0]
        own = candidate.picks_wavelength
        squares[:1] += _shown(probes[:, None], medium, min(shortest, own), own)
    return dict(zip(medium.primary.names, free * _graded(squares), strict=False))


def sensitivity_of_nodes(
    problem: Problem, model: Reals, predicted: Sequence[Array] | Array, pool: Pool
) -> Reals:
    """Of the first parameter. With no wavelength to size a patch, each node is held against the
    best seen ones, which are taken to show well."""
    deviations = [
        np.linalg.norm(np.nan_to_num(each.trace_weights * own)) / math.sqrt(own.size) or 1.0
        for each, own in zip(problem.experiments, predicted, strict=True)
    ]
    products = probes_of(problem, model, list(predicted), deviations, PROBES, pool)
    squares = layers_of(problem, sum(each**2 for each in products))[0]
    free = layers_of(problem, problem.mask)[0]
    best = np.quantile(squares[free], _BEST_SEEN) if free.any() else 0.0
    return free * _graded(_WELL**2 * squares / (best or np.inf))


def _graded(squares: Reals) -> Reals:
    return np.maximum(squares / (squares + _CLEAR**2), UNSEEN)


def _shown(probes: Reals, waves: Waves, down: float, across: float) -> Reals:
    """(layers, *shape) values of ‖Jx‖², for patches x that suit these two wavelengths.

    The probes are (count, layers, *shape) products Jᵀy, by the logarithms of the speeds. A sparse
    survey decides only larger patches, so they grow until the best seen ones show well.
    """
    free, stretch = waves.job.model.free, _STRETCH if waves.on_surface else 1.0
    lengths = np.append(down, [stretch * across] * (free.ndim - 1)) / waves.grid.spacing
    for width in _WIDTHS:
        squares = np.array(
            [_in_patches(own, free, width * lengths) for own in probes.swapaxes(0, 1)]
        )
        if np.quantile(squares[:, free], _BEST_SEEN, axis=1).max() > _WELL**2:
            break
    return squares


def _in_patches(probes: Reals, free: Flags, widths: Reals) -> Reals:
    """For Gaussian patches with these widths in cells. One that the top cuts keeps its size."""

    # A node on an edge stands for all that lies beyond it too, so it is left out.
    inside = free & np.pad(np.ones(np.subtract(free.shape, 2), bool), 1)
    nodes = np.prod(np.maximum(np.sqrt(2 * np.pi) * widths, 1))
    shares = gaussian_filter1d(1.0 * free, widths[0], axis=0, mode="constant").clip(0.5)
    means = gaussian_filter(inside * probes, [0, *widths], mode="constant")
    means /= np.maximum.accumulate(shares)
    logs = np.log(np.mean((_CHANGE * nodes * means) ** 2, axis=0).clip(1e-9))
    # So few probes leave a speckle, which a mean over the neighbours takes out.
    return np.exp(safe_ratio(*(gaussian_filter(free * each, widths) for each in (logs, 1.0))))


def _waveform_probes(candidate: Candidate) -> Reals:
    noise, predicted = candidate.noise, list(candidate.comparison.predicted)
    deviations = noise.deviations * np.maximum(_LEAST_NOISE / noise.shares, 1)
    problem, model = candidate.observed.problem(), candidate.model
    return np.array(list(probes_of(problem, model, predicted, deviations, PROBES, candidate.pool)))
