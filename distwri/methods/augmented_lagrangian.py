"""Alternating WRI with multipliers, which meets the PDE at a fixed small penalty."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from distwri.arrays import Reals
from distwri.job.settings import Inversion
from distwri.methods.alternating import Alternating, fitted_to_states
from distwri.methods.evaluator import Evaluator
from distwri.methods.method import Method
from distwri.methods.stage import Ending, Yardstick
from distwri.objectives.augmented import AugmentedBlock, BehindError
from distwri.objectives.stretch import Stretch
from distwri.optimize.state import Point, State
from distwri.planning.request import Needs

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trail:
    trail: Reals  # (steps + 1, parameters): the stage's models, from which the multipliers follow


class TrailEvaluator(Evaluator):
    """Brings the blocks' multipliers up to date before each call."""

    block_type = AugmentedBlock
    trail: Sequence[Reals] = ()

    def call(
        self,
        function: Callable[..., Any],
        model: Reals | Stretch,
        *arguments: Any,
        shared: bool = False,
    ) -> Any:
        latest = self.trail[-2:]
        caught_up = partial(_caught_up, function, latest, len(self.trail) - len(latest))
        while True:
            try:
                return super().call(caught_up, model, *arguments, shared=shared)
            except BehindError:
                log.info("rebuilding the multipliers from the stage's %d models", len(self.trail))
                super().call(AugmentedBlock.follow, np.array(self.trail), 0)


class AugmentedLagrangian(Method[Trail]):
    memory_type = Trail
    evaluator_type = TrailEvaluator
    evaluator: TrailEvaluator

    @staticmethod
    def needs(settings: Inversion) -> Needs:
        return replace(Alternating.needs(settings), multipliers=True)

    def begin(self, model: Reals) -> State[Trail]:
        self.evaluator.trail = [model]
        return State(self.evaluator.evaluate(model), Trail(model[None]))

    def step(self, state: State[Trail]) -> State[Trail] | None:
        trail = list(state.memory.trail)
        self.evaluator.trail = trail
        model = fitted_to_states(self.evaluator, self.region, state.point)
        self.evaluator.trail = trail = [*trail, model]
        return State(self.evaluator.evaluate(model), Trail(np.array(trail)), step=1.0)

    def ending(self, yardstick: Yardstick, point: Point) -> Ending | None:
        """A small gradient does not mean that the multipliers have settled."""
        return super().ending(yardstick, point) if self.stage.tolerance else None


def _caught_up(
    function: Callable[..., Any],
    latest: Sequence[Reals],
    first: int,
    block: AugmentedBlock,
    model: Reals,
    penalty: float,
    *arguments: Any,
) -> Any:
    block.follow(latest, penalty, first)
    return function(block, model, penalty, *arguments)
