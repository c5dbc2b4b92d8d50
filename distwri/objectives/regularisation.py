"""The regulariser that a problem's settings ask for, weighed against its data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from distwri.arrays import Reals, safe_ratio
from distwri.job.settings import has_log_variation, other_unknowns
from distwri.objectives.problem import Problem
from distwri.optimize.regulariser import Layered, LogVariation, Regulariser, Roughness, Sum


def regulariser_of(problem: Problem, groups: Sequence[int], penalty: float) -> Regulariser:
    """Both kinds of variation are weighed against the objective that predicting no data gives."""
    if problem.differences is None:
        return Roughness(sparse.csr_array((0, problem.start.size)), 0.0)
    energy = energy_of(problem, groups)
    if not other_unknowns(problem.inversion):
        return _of_one_layer(problem, energy, penalty)
    return Layered([_of_one_layer(layer, energy, penalty) for layer in _layers_of(problem)])


def _layers_of(problem: Problem) -> Iterator[Problem]:
    """Another unknown is held as smooth as velocity, unless it has weights of its own."""
    shared = problem.inversion
    for index, name in enumerate(("velocity", *other_unknowns(shared))):
        settings = shared if index == 0 else shared.replace(falling_variation=None)
        if index and (own := getattr(shared, f"{name}_variation")) is not None:
            settings = settings.replace(smoothing=0.0, total_variation=None, log_variation=own)
        free = np.asarray(problem.mask)[index]
        mask = free if free.any() else None
        start, differences = problem.start[index], problem.differences
        yield Problem(start, problem.experiments, settings, mask=mask, differences=differences)


def _of_one_layer(problem: Problem, energy: float, penalty: float) -> Regulariser:
    settings, differences = problem.inversion, problem.differences
    assert differences is not None
    scale = energy / (1 + 1 / penalty)
    # The slope that a jump as large as the model itself would have.
    size = (
        (np.abs(problem.start).mean() or 1.0) * (abs(differences) @ np.ones(problem.start.size)) / 2
    )
    variation = (settings.total_variation or 0.0) * energy / (1 + 1 / penalty)
    roughness = Roughness(
        differences, settings.smoothing, variation, safe_ratio(np.ones_like(size), size)
    )
    if not has_log_variation(settings):
        return roughness
    variation_of_logs = replace(log_variation_of(problem, scale), reference=reference_of(problem))
    return Sum(roughness, variation_of_logs)


def reference_of(problem: Problem) -> Reals | float:
    """`log_variation` measures the change from the start, or it would flatten the start's trend.

    Whether velocity falls with depth is a question about the model itself.
    """
    return 1.0 if problem.inversion.falling_variation else problem.start.ravel()


def energy_of(problem: Problem, groups: Sequence[int]) -> float:
    """The least-squares misfit of predicting no data."""
    sets = [problem.experiments[group] for group in groups]
    return sum(np.nansum(abs(each.trace_weights * each.data) ** 2) for each in sets) / 2


def log_variation_of(problem: Problem, scale: float) -> LogVariation:
    """Jumps to a fixed node are free: the sea floor is no roughness."""
    settings, size, axes = problem.inversion, problem.start.size, problem.start.ndim
    if problem.differences is None:
        return LogVariation(sparse.csr_array((0, size)), np.empty(0))
    jumps = problem.differences.sign()
    counts = [size - size // nodes for nodes in problem.start.shape]  # of jumps along each axis
    between_free = abs(jumps) @ np.ravel(np.asarray(problem.mask, float)) == 2

    def for_each_jump(by_axis: Sequence[float]) -> Reals:
        return np.where(between_free, np.repeat(by_axis, counts) * scale / sum(counts), 0.0)

    # Where velocity falls with depth, squared slowness rises.
    biases = for_each_jump([(settings.falling_variation or 0.0) / 2] + [0.0] * (axes - 1))
    return LogVariation(
        jumps, for_each_jump(settings.log_variation or [0.0] * axes) + biases, biases
    )
