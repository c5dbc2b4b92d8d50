"""The regulariser that a problem and its parameters ask for, weighed against its data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from distwri.arrays import Reals, safe_ratio
from distwri.objectives.problem import Problem, SurveyProblem, layers_of
from distwri.objectives.user_terms import users_regulariser
from distwri.optimize.regulariser import Layered, LogVariation, Regulariser, Roughness, Sum


@dataclass(frozen=True)
class Weights:
    """Of the built-in regularisers on one parameter, named as in the settings."""

    smoothing: float = 0.0
    total_variation: float | None = None
    log_variation: Sequence[float] | None = None
    falling_variation: float | None = None

    @property
    def on_logs(self) -> bool:
        return self.log_variation is not None or self.falling_variation is not None


def regulariser_of(problem: Problem, groups: Sequence[int], penalty: float) -> Regulariser:
    """Both kinds of variation are weighed against the objective that predicting no data gives."""
    energy = 0.0 if problem.differences is None else energy_of(problem, groups)
    return regulariser_at(problem, energy / (1 + 1 / penalty))


def regulariser_at(problem: Problem, scale: float) -> Regulariser:
    """With the variations weighed against an objective of this size."""
    layered = Layered([_of_layer(problem, at, scale) for at in range(len(problem.parameters))])
    if problem.regulariser is None:
        return layered
    return Sum(layered, users_regulariser(problem.regulariser, problem.start.ravel()))


def log_variation_of(problem: Problem, scale: float) -> LogVariation:
    """That of all the layers as one, for the methods that take no other regulariser."""
    parts = [_log_variation(problem, index, scale) for index in range(len(problem.parameters))]
    return reduce(LogVariation.beside, parts)


def energy_of(problem: Problem, groups: Sequence[int]) -> float:
    """The least-squares misfit of predicting no data."""
    sets = [problem.experiments[group] for group in groups]
    return sum(np.nansum(abs(each.trace_weights * each.data) ** 2) for each in sets) / 2


def _weights(problem: Problem, index: int) -> Weights:
    """A parameter with none of its own is held as smooth as the first."""
    if isinstance(own := problem.parameters[index].regulariser, Weights):
        return own
    shared = problem.inversion
    falling = None if index else shared.falling_variation
    return Weights(shared.smoothing, shared.total_variation, shared.log_variation, falling)


def _of_layer(problem: Problem, index: int, scale: float) -> Regulariser:
    start = layers_of(problem, problem.start)[index].ravel()
    own, differences = problem.parameters[index].regulariser, problem.differences
    if own is not None and not isinstance(own, Weights):
        return users_regulariser(own, start)
    if differences is None:
        return Roughness(sparse.csr_array((0, len(start))), 0.0)
    weights = _weights(problem, index)
    # The slope that a jump as large as the model itself would have.
    size = (np.abs(start).mean() or 1.0) * (abs(differences) @ np.ones(len(start))) / 2
    variation = (weights.total_variation or 0.0) * scale
    roughness = Roughness(
        differences, weights.smoothing, variation, safe_ratio(np.ones_like(size), size)
    )
    return Sum(roughness, _log_variation(problem, index, scale)) if weights.on_logs else roughness


def _log_variation(problem: Problem, index: int, scale: float) -> LogVariation:
    """Jumps to a fixed node are free: the sea floor is no roughness."""
    weights, free = _weights(problem, index), layers_of(problem, problem.mask)[index]
    plain = LogVariation(
        sparse.csr_array((0, free.size)), np.empty(0), np.empty(0), _reference(problem, index)
    )
    if problem.differences is None:
        return plain
    jumps, axes = problem.differences.sign(), free.ndim
    if isinstance(problem, SurveyProblem) and problem.jumps is not None:
        jumps = problem.jumps
    counts = [free.size - free.size // nodes for nodes in free.shape]  # of jumps along each axis
    between_free = abs(jumps) @ (~free).ravel().astype(float) == 0

    def for_each_jump(by_axis: Sequence[float]) -> Reals:
        return np.where(between_free, np.repeat(by_axis, counts) * scale / sum(counts), 0.0)

    # Where velocity falls with depth, squared slowness rises.
    biases = for_each_jump([(weights.falling_variation or 0.0) / 2] + [0.0] * (axes - 1))
    both_ways = for_each_jump(weights.log_variation or [0.0] * axes)
    return replace(plain, differences=jumps, weights=both_ways + biases, biases=biases)


def _reference(problem: Problem, index: int) -> Reals:
    """`log_variation` measures the change from a reference, or it would flatten that one's trend.

    Whether velocity falls with depth is a question about the model itself.
    """
    given = problem.reference if isinstance(problem, SurveyProblem) else None
    reference = layers_of(problem, problem.start if given is None else given)[index].ravel()
    return np.ones(len(reference)) if _weights(problem, index).falling_variation else reference
