"""How far the data decides each node: whether a change there would show above the residuals.

For the Jacobian J in units of the noise, a change x shows by ‖Jx‖². That is the mean of (yᵀJx)²
over random traces y, so a few products Jᵀy give it for a patch around every node at once.
"""

import math
from contextlib import closing
from functools import partial

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from distwri.appraisal.uncertainty.assessment import (
    SLOWNESS_PER_VELOCITY,
    fitted_waveforms,
    wavelengths,
)
from distwri.appraisal.uncertainty.information import total_over, whitened_sets
from distwri.appraisal.uncertainty.noise import noise_of
from distwri.arrays import Flags, Reals, batches, safe_ratio
from distwri.cluster.pool import Pool
from distwri.inversion.comparison import compare, with_gains
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FirstBreaks
from distwri.inversion.observed import Selection
from distwri.job.survey import has_only_picks
from distwri.media.waves import Waves
from distwri.objectives.block import Block

DECIDED = 0.5  # from this coverage on, a value may be quoted
_CHANGE = 0.1  # of the speed, in the middle of a patch
_CLEAR = 3.0  # times the noise: a change that shows by so much has a coverage of a half
_WIDTHS = 1 / 8, 1 / 6, 1 / 4  # of a wavelength, as a patch's standard deviation
_BEST_SEEN, _WELL = 0.95, 10.0  # a quantile of the nodes, and times the noise
_STRETCH = 3.0  # of that sideways, for a survey on the surface
_LEAST_NOISE = 0.2  # of the data: under a closer fit, errors of the model still hide each other
_PROBES = 8


def coverage(dataset: Dataset, model: Reals, pool: Pool) -> dict[str, Reals]:
    """From 0 to 1 on the grid, for each primary parameter by name. Fixed nodes have 0.

    The dataset's job has all its choices made, and `model` is flat, with all its layers.
    """
    waves, selection = dataset.waves, fitted_waveforms(dataset)
    free = waves.free.reshape(-1, *waves.grid.shape)
    squares, shortest = np.zeros(free.shape), math.inf
    if selection is not None:
        shortest = wavelengths(waves, model, max(selection.frequencies)).min()
        products = _waveform_probes(dataset.around(model), selection, model, pool)
        probes = SLOWNESS_PER_VELOCITY * (model * products).reshape(-1, *free.shape) * free
        squares += _shown(probes, waves, shortest, shortest)
    with closing(FirstBreaks(dataset, pool)) as breaks:
        if (has_only_picks(dataset.job.survey) or dataset.whole.is_muted) and breaks.tomography:
            probes = breaks.tomography.probes(waves.arrival_speeds(model), _PROBES) * free[0]
            own = wavelengths(waves, model, 1 / breaks.picks.period)[0]
            own = min(own, np.median(dataset.traces.offsets))  # or a patch could span the line
            squares[:1] += _shown(probes[:, None], waves, min(shortest, own), own)
    return dict(zip(waves.primary.names, free * squares / (squares + _CLEAR**2), strict=False))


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


def _waveform_probes(dataset: Dataset, selection: Selection, model: Reals, pool: Pool) -> Reals:
    observed = with_gains(dataset, selection, model, pool)
    comparison, problem = compare(observed, model, pool), observed.problem()
    noise = noise_of(comparison, dataset.traces.neighbours)
    deviations = noise.deviations * np.maximum(_LEAST_NOISE / noise.shares, 1)
    sets = whitened_sets(problem, comparison.strengths, deviations)
    return total_over(problem, sets, partial(_block_probes, model), pool)


def _block_probes(model: Reals, block: Block) -> Reals:
    """(probes, parameters). Each source has its own seed, so the workers change nothing."""
    experiments, derivative = block.experiments, block.derivative(model)
    receivers, total = experiments.receivers, np.zeros((_PROBES, len(model)))
    with block.plain_solver() as solver:
        solver.factor(block.matrix(model))
        for shots in batches(len(experiments.data), block.setup.batch):
            states = solver.solve(experiments.sources[:, shots])
            load = block.load.part(shots)
            weights = load.weights.T
            own = weights * load.at_traces(receivers @ states).T
            seeds = block.first_source + shots.start + np.arange(len(own))
            randoms = [np.random.default_rng([block.group, seed]) for seed in seeds]
            for row in total:
                traces = np.array([r.standard_normal((own.shape[1], 2)) @ [1, 1j] for r in randoms])
                if experiments.estimate_sources:  # whose strengths absorb a part of any change
                    shares = safe_ratio(np.vecdot(own, traces), np.vecdot(own, own).real)
                    traces -= shares[:, None] * own
                pulls = load.at_receivers((weights * traces).T)
                injected = receivers.conj().T @ sparse.csc_array(pulls)
                row += derivative.correlate(states, solver.solve(injected, adjoint=True))
    block.close()
    return total
