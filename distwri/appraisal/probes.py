"""Products Jᵀy of the Jacobian with random traces y, in units of the noise.

Such a product is the gradient for data that is the model's own plus noise. So it takes the same
path as a run's evaluations, and estimated sources absorb their part of it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from distwri.arrays import Array, Reals
from distwri.cluster.pool import Pool
from distwri.methods.evaluator import Evaluator
from distwri.methods.stage import Stage
from distwri.objectives.block import Block
from distwri.objectives.moving import counted_by
from distwri.objectives.problem import Problem
from distwri.objectives.stretch import Stretch
from distwri.planning.request import Needs

Kind = TypeVar("Kind", bound=Evaluator)


class _OnNoise(Evaluator):
    seed = 0

    def call(
        self,
        function: Callable[..., Any],
        model: Reals | Stretch,
        *others: Any,
        shared: bool = False,
    ) -> Any:
        return super().call(partial(_on_noise, function, self.seed), model, *others, shared=shared)


def probes_of(
    problem: Problem,
    model: Reals,
    predicted: Sequence[Array],
    deviations: Sequence[float] | Reals,
    count: int,
    pool: Pool,
) -> Iterator[Reals]:
    """Each set has the model's (K, L) `predicted` data, and a deviation of its weighted traces."""
    with _evaluator(_OnNoise, problem, predicted, deviations, pool) as evaluator:
        for evaluator.seed in range(count):
            yield evaluator.evaluate(model).gradient


def gradient_of(
    problem: Problem, model: Reals, data: Sequence[Array], deviations: Reals, pool: Pool
) -> Reals:
    """Of the least-squares misfit to these data, in the same units."""
    with _evaluator(Evaluator, problem, data, deviations, pool) as evaluator:
        return evaluator.evaluate(model).gradient


@contextmanager
def _evaluator(
    kind: type[Kind],
    problem: Problem,
    data: Sequence[Array],
    deviations: Sequence[float] | Reals,
    pool: Pool,
) -> Iterator[Kind]:
    sets = []
    for each, own, deviation in zip(problem.experiments, data, deviations, strict=True):
        parts = 2 if np.iscomplexobj(own) else 1  # real and imaginary, which share the noise
        weights = math.sqrt(parts) / deviation * each.trace_weights
        sets.append(replace(counted_by(None, each), data=own, weights=weights))
    plain = Problem(problem.start.ravel(), sets, solver=problem.solver)
    with closing(kind(plain, pool, Needs())) as evaluator:
        evaluator.announces = False
        evaluator.enter(Stage(tuple(range(len(sets))), math.inf))
        yield evaluator


def _on_noise(function: Callable[..., Any], seed: int, block: Block, *arguments: Any) -> Any:
    """Each source has its own draw, so the workers change nothing."""
    data, weights = block.given.data, block.given.trace_weights
    draws = np.array(
        [
            np.random.default_rng([seed, block.group, source]).standard_normal((data.shape[1], 2))
            for source in range(block.first_source, block.first_source + len(data))
        ]
    )
    noise = draws @ ([1, 1j] if np.iscomplexobj(data) else [1, 0])
    block.fit_to(np.nan_to_num(data) + noise / np.where(weights > 0, weights, np.inf))
    return function(block, *arguments)
