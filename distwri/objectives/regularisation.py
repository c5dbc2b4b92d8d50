"""The regulariser that a problem and its parameters ask for, weighed against its data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from distwri.arrays import Reals, safe_ratio
from distwri.job.model import squared_slowness
from distwri.job.settings import is_automatic
from distwri.objectives.problem import Problem, SurveyProblem, has_wells, layers_of
from distwri.objectives.user_terms import users_regulariser
from distwri.optimize.regulariser import (
    Layered,
    LogMeans,
    LogVariation,
    Regulariser,
    Roughness,
    Sum,
)
from distwri.wells.pull import pull_of

_PULL = 30.0  # half of this times the mean squared mis-tie is the wells' share of the objective
_PULL_OF_NAMED = 3.0  # their steps are not smoothed, and they may fit clean data very closely
_WILD = 0.1  # a mis-tie beyond this share pulls little harder; with less, Newton steps overshoot
_RESOLVED = 0.25  # of a stage's shortest wavelength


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
    """Variations and wells are weighed against the objective that predicting no data gives."""
    is_weighed = problem.differences is not None or has_wells(problem)
    energy = energy_of(problem, groups) if is_weighed else 0.0
    return regulariser_at(problem, energy / (1 + 1 / penalty), groups)


def regulariser_at(
    problem: Problem, scale: float, groups: Sequence[int] = (), of_wells: float | None = None
) -> Regulariser:
    """Weighed against an objective of this size, for these sets of experiments or else for all.

    The wells may be weighed against another.
    """
    parts = [_of_layer(problem, at, scale) for at in range(len(problem.parameters))]
    if (pull := _pull(problem, of_wells or scale, groups)) is not None:
        parts[0] = Sum(parts[0], pull)
    layered = Layered(parts)
    if problem.regulariser is None:
        return layered
    return Sum(layered, users_regulariser(problem.regulariser, problem.start.ravel()))


def log_variation_of(problem: Problem, scale: float) -> LogVariation:
    """That of all the layers as one, for the methods that take no other regulariser."""
    layers = range(len(problem.parameters))
    parts = [_log_variation(problem, index, scale, _weights(problem, index)) for index in layers]
    return reduce(LogVariation.beside, parts)


def energy_of(problem: Problem, groups: Sequence[int]) -> float:
    """The least-squares misfit of predicting no data."""
    sets = [problem.experiments[group] for group in groups]
    return sum(np.nansum(abs(each.trace_weights * each.data) ** 2) for each in sets) / 2


def _pull(problem: Problem, scale: float, groups: Sequence[int]) -> LogMeans | None:
    if not isinstance(problem, SurveyProblem) or (tie := problem.tie) is None:
        return None
    sets = [problem.experiments[group] for group in groups] or problem.experiments
    highest = max(each.frequency or 0.0 for each in sets)
    resolution = _RESOLVED * float(tie.velocities[tie.model.free].mean()) / highest
    if (pull := pull_of(tie.model, tie.velocities, resolution)) is None:
        return None
    # The logarithm of squared slowness changes by −2 times that of velocity.
    targets = pull.operator @ np.log(squared_slowness(tie.velocities)).ravel() - 2 * pull.residuals
    weight = _PULL if is_automatic(problem.inversion) else _PULL_OF_NAMED
    return LogMeans(pull.operator, targets, weight / 4 * scale * pull.shares, 2 * _WILD)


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
    on_logs = [weights]
    if (given := _given_reference(problem, index)) is not None:
        roughness = replace(roughness, reference=given)
        on_logs = [replace(weights, falling_variation=None), replace(weights, log_variation=None)]
    total: Regulariser = roughness
    for own in on_logs:
        if own.on_logs:
            total = Sum(total, _log_variation(problem, index, scale, own))
    return total


def _log_variation(problem: Problem, index: int, scale: float, weights: Weights) -> LogVariation:
    """Jumps to a fixed node are free: the sea floor is no roughness."""
    free, reference = layers_of(problem, problem.mask)[index], _reference(problem, index, weights)
    plain = LogVariation(sparse.csr_array((0, free.size)), np.empty(0), np.empty(0), reference)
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


def _reference(problem: Problem, index: int, weights: Weights) -> Reals:
    """`log_variation` measures the change from a reference, or it would flatten that one's trend.

    Whether velocity falls with depth is a question about the model itself.
    """
    if (reference := _given_reference(problem, index)) is None:
        own = problem.reference if isinstance(problem, SurveyProblem) else None
        reference = layers_of(problem, problem.start if own is None else own)[index].ravel()
    return np.ones(len(reference)) if weights.falling_variation else reference


def _given_reference(problem: Problem, index: int) -> Reals | None:
    return problem.given_reference if isinstance(problem, SurveyProblem) and not index else None
