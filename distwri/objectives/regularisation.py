"""The regulariser that a problem's settings ask for, weighed against its data."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from distwri.arrays import safe_ratio
from distwri.objectives.problem import Problem
from distwri.optimize.regulariser import LogVariation, Regulariser, Roughness, Sum


def regulariser_of(problem: Problem, groups: Sequence[int], penalty: float) -> Regulariser:
    """Both kinds of variation are weighed against the objective that predicting no data gives."""
    settings, differences = problem.inversion, problem.differences
    if differences is None:
        return Roughness(sparse.csr_array((0, problem.start.size)), 0.0)
    sets = [problem.experiments[group] for group in groups]
    energy = sum(np.nansum(abs(each.trace_weights * each.data) ** 2) for each in sets) / 2
    # The slope that a jump as large as the model itself would have.
    size = (
        (np.abs(problem.start).mean() or 1.0) * (abs(differences) @ np.ones(problem.start.size)) / 2
    )
    variation = (settings.total_variation or 0.0) * energy / (1 + 1 / penalty)
    roughness = Roughness(
        differences, settings.smoothing, variation, safe_ratio(np.ones_like(size), size)
    )
    if settings.log_variation is None:
        return roughness
    return Sum(roughness, _log_variation(problem, energy / (1 + 1 / penalty)))


def _log_variation(problem: Problem, scale: float) -> LogVariation:
    """Jumps to a fixed node are free: the sea floor is no roughness."""
    assert problem.differences is not None
    assert problem.inversion.log_variation is not None
    jumps, size = problem.differences.sign(), problem.start.size
    counts = [size - size // nodes for nodes in problem.start.shape]  # of jumps along each axis
    weights = np.repeat(problem.inversion.log_variation, counts) * scale / sum(counts)
    between_free = abs(jumps) @ np.ravel(np.asarray(problem.mask, float)) == 2
    return LogVariation(jumps, np.where(between_free, weights, 0.0))
