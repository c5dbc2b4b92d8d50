"""One stage under way: its count of steps, its precision, and its end."""

import logging
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from distwri.arrays import Reals
from distwri.errors import SolverError
from distwri.inversion.history import Row
from distwri.inversion.snapshot import saved_state
from distwri.methods.evaluator import ROUNDING_OF_GAIN, rounding_matters
from distwri.methods.method import Method
from distwri.methods.stage import Ending, Yardstick
from distwri.optimize.state import Point, State
from distwri.store.checkpoint import Checkpoint

log = logging.getLogger(__name__)

Memory = TypeVar("Memory")

_SETTLED = 0.5  # of a stage's first gradient norm; a standstill above it is no convergence
_FIRST_GAIN = 0.02  # of the value: the least that a stage is worth beginning for


@dataclass(frozen=True)
class StageProgress:
    steps: int = 0
    yardstick: Yardstick = field(default_factory=Yardstick)


class StageRun(Generic[Memory]):
    """Call `begin` or `resume` first."""

    def __init__(self, method: Method[Memory]) -> None:
        self.method, self._evaluator, self._stage = method, method.evaluator, method.stage
        self.progress = StageProgress()

    def begin(self, model: Reals, before: Yardstick | None = None) -> State[Memory]:
        """`before` is the yardstick of the stage before, which a larger penalty goes on with."""
        state = self.method.begin(model)
        if self._is_blurred(state.point, _FIRST_GAIN * state.point.value):
            state = self._in_double(state)
        if not np.isfinite(state.point.value):
            raise SolverError("the objective is not finite; rescale the data")
        yardstick = (before or Yardstick()).at_start_of(self._stage, state.point, self._norm(state))
        self.progress = StageProgress(0, yardstick)
        return state

    def resume(self, checkpoint: Checkpoint) -> State[Memory]:
        self.progress = checkpoint.read(StageProgress)
        state = saved_state(checkpoint, self.method.memory_type)
        self._evaluator.single = bool(state.point.details.rounding)
        return state

    def step(self, state: State[Memory]) -> tuple[State[Memory], Ending | None]:
        """Return the next state; or else the same one, and why the stage is over."""
        while True:
            ending = self.method.ending(self.progress.yardstick, state.point)
            if not ending and self.progress.steps >= self._most_steps:
                return state, Ending("all iterations have run")
            self._evaluator.spread_out()
            if not ending and self._norm(state) and (following := self.method.step(state)):
                if self._is_blurred(following.point, state.point.value - following.point.value):
                    following = self._in_double(following)
                self.progress = replace(self.progress, steps=self.progress.steps + 1)
                return following, None
            if not (state.point.details.rounding and self.method.sensitive_to_rounding):
                return state, ending or self._standstill(state)
            state = self._in_double(state)  # only double precision may say that it is over

    def row(self, state: State[Memory], stage_number: int) -> Row:
        penalty, work = self._evaluator.stage.penalty, self._evaluator.work
        return Row.of(state, self._norm(state), penalty, stage_number, work)

    @property
    def share_done(self) -> float:
        return min(self.progress.steps / max(self._most_steps, 1), 1.0)

    @property
    def _most_steps(self) -> int:
        own, jobs = self._stage.iterations, self.method.settings.iterations
        return jobs if own is None else min(own, jobs)

    def _standstill(self, state: State[Memory]) -> Ending:
        if (
            self.progress.steps
            and self._norm(state) <= _SETTLED * self.progress.yardstick.first_norm
        ):
            return Ending("it has converged, and further steps gain next to nothing")
        return Ending("no step lowers the objective any further")

    def _norm(self, state: State[Memory]) -> float:
        return self.method.region.gradient_norm(state.point)

    def _is_blurred(self, point: Point, gain: float) -> bool:
        """A method that stops early needs only steps whose gain stands clear of the rounding."""
        if self.method.sensitive_to_rounding:
            return rounding_matters(point, point.value + gain)
        return rounding_matters(point) and (point.details.rounding or 0.0) > ROUNDING_OF_GAIN * gain

    def _in_double(self, state: State[Memory]) -> State[Memory]:
        log.info("going on in double precision")
        self._evaluator.single = False
        return replace(state, point=self._evaluator.evaluate(state.point.model))
