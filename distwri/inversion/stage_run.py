"""One stage under way: its steps, its precision, and the rules that end it."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from distwri.arrays import Reals
from distwri.errors import SolverError
from distwri.inversion.functional import Functional
from distwri.inversion.problem import region_of
from distwri.inversion.schedule import Ending, Yardstick, ending_of
from distwri.inversion.steppers import Stepper
from distwri.optimize.state import Point, State

log = logging.getLogger(__name__)

# Single precision ends when rounding passes these shares of the objective, or of a step's gain.
_ROUNDING_OF_VALUE, _ROUNDING_OF_GAIN = 3e-4, 0.1


class StageRun:
    """The stage that the functional has entered. Call `begin` or `resume` first."""

    def __init__(self, functional: Functional, kind: type[Stepper]) -> None:
        self._functional, self._stage = functional, functional.stage
        self._settings, self._region = functional.problem.inversion, region_of(functional.problem)
        self._stepper = kind(functional, self._region)
        self.steps, self.yardstick = 0, Yardstick()

    def begin(self, model: Reals, before: Yardstick | None = None) -> State:
        """`before` is the yardstick of the stage before, which a larger penalty goes on with."""
        self._functional.single = self._functional.problem.solver.precision == "mixed"
        state = self._stepper.begin(model)
        if self._rounding_matters(state.point):
            state = self._in_double(state)
        if not np.isfinite(state.point.value):
            raise SolverError("the objective is not finite; rescale the data")
        norm = self._region.gradient_norm(state.point)
        self.yardstick = (before or Yardstick()).at_start_of(self._stage, state.point, norm)
        return state

    def resume(self, state: State, facts: Mapping[str, Any]) -> None:
        self.steps, self.yardstick = facts["steps"], Yardstick(**facts["yardstick"])
        self._functional.single = bool(state.point.details.get("rounding"))

    def step(self, state: State) -> tuple[State, Ending | None]:
        """Return the next state; or else the same one, and why the stage is over."""
        while True:
            norm = self._region.gradient_norm(state.point)
            ending = ending_of(self._settings, self._stage, self.yardstick, state.point, norm)
            if not ending and self.steps in (self._settings.iterations, self._stage.iterations):
                return state, Ending("all iterations have run")
            self._functional.spread_out()
            if not ending and norm and (following := self._stepper.step(state)):
                if self._rounding_matters(following.point, state.point.value):
                    following = self._in_double(following)
                self.steps += 1
                return following, None
            if not state.point.details.get("rounding") or self._stage.scans:
                return state, ending or Ending("no step lowers the objective any further")
            state = self._in_double(state)  # only double precision may say that it is over

    def conclude(self, state: State) -> Reals:
        """Return the model from which the next stage starts."""
        return self._stepper.conclude(state)

    def row(self, state: State) -> dict[str, float]:
        """The columns of the history that depend on the stage."""
        return {
            "objective": state.point.value,
            "gradient_norm": self._region.gradient_norm(state.point),
            **state.point.details,
            "penalty": self._stage.penalty,
            "step": state.step,
        }

    def facts(self) -> dict[str, Any]:
        return {"steps": self.steps, "yardstick": asdict(self.yardstick)}

    def _rounding_matters(self, point: Point, value_before: float = np.inf) -> bool:
        gain = value_before - point.value
        allowed = min(_ROUNDING_OF_VALUE * point.value, _ROUNDING_OF_GAIN * gain)
        return point.details.get("rounding", 0.0) > max(allowed, 0.0)

    def _in_double(self, state: State) -> State:
        log.info("going on in double precision")
        self._functional.single = False
        return replace(state, point=self._functional.evaluate(state.point.model))
