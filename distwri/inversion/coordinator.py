"""The iteration: step, record, checkpoint, and move on through the stages."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import TypeAlias

import numpy as np

from distwri.arrays import Array
from distwri.errors import SolverError
from distwri.inversion.all_at_once import AllAtOnce
from distwri.inversion.functional import Functional
from distwri.inversion.guided import Guided
from distwri.inversion.problem import region_of
from distwri.inversion.schedule import Ending, Yardstick, ending_of, stages_of
from distwri.inversion.steppers import (
    Alternating,
    AugmentedLagrangian,
    Descent,
    EquationError,
    Stepper,
)
from distwri.optimize.state import Point, State
from distwri.store.checkpoint import Checkpoint
from distwri.store.writer import RunWriter

log = logging.getLogger(__name__)

Observer: TypeAlias = Callable[[Mapping[str, float]], None]

STEPPERS: dict[str, type[Stepper]] = {
    "auto": Guided,
    "penalty": Descent,
    "reduced": Descent,
    "equation-error": EquationError,
    "alternating": Alternating,
    "augmented-lagrangian": AugmentedLagrangian,
    "all-at-once": AllAtOnce,
}
_MEMORY = "memory/"
# Single precision ends when rounding passes these shares of the objective, or of a step's gain.
_ROUNDING_OF_VALUE, _ROUNDING_OF_GAIN = 3e-4, 0.1


class Coordinator:
    """Holds the model and the optimiser's state. All of it is in every checkpoint."""

    def __init__(
        self, functional: Functional, writer: RunWriter, observer: Observer | None
    ) -> None:
        self._functional, self._writer, self._observer = functional, writer, observer
        self._settings = functional.problem.inversion
        self._region, self._stages = region_of(functional.problem), stages_of(functional.problem)
        self._stepper = STEPPERS[self._settings.method](functional, self._region)
        self._history: dict[str, Array] = {}
        self._stage = self._steps = 0  # the stage's index, and the steps taken in it
        self._yardstick = Yardstick()
        self._strengths: Array | None = None
        self._started = time.perf_counter()

    def run(self, checkpoint: Checkpoint | None) -> str:
        """Iterate to the end, and return the reason for stopping."""
        if checkpoint is None:
            state = self._begin_stage(0, self._functional.problem.start.ravel())
            self._record(state)
        else:
            state = self._resume(checkpoint)
        while True:
            state, ending = self._finish_stage(state)
            later = [
                index
                for index, stage in enumerate(self._stages)
                if index > self._stage and not (ending.converged and stage.continues)
            ]
            if not later or not self._settings.iterations:
                return ending.reason
            state = self._begin_stage(later[0], self._stepper.conclude(state))

    def _begin_stage(self, index: int, model: Array) -> State:
        self._stage, self._steps, stage = index, 0, self._stages[index]
        self._functional.enter(stage)
        self._functional.single = self._functional.problem.solver.precision == "mixed"
        state = self._stepper.begin(model)
        if self._rounding_matters(state.point):
            state = self._in_double(state)
        if not np.isfinite(state.point.value):
            raise SolverError("the objective is not finite; rescale the data")
        norm = self._region.gradient_norm(state.point)
        self._yardstick = self._yardstick.at_start_of(stage, state.point, norm)
        return state

    def _finish_stage(self, state: State) -> tuple[State, Ending]:
        stage = self._stages[self._stage]
        while True:
            norm = self._region.gradient_norm(state.point)
            ending = ending_of(self._settings, stage, self._yardstick, state.point, norm)
            if not ending and self._steps in (self._settings.iterations, stage.iterations):
                return state, Ending("all iterations have run")
            self._functional.spread_out()
            if not ending and norm and (following := self._stepper.step(state)):
                if self._rounding_matters(following.point, state.point.value):
                    following = self._in_double(following)
                state, self._steps = following, self._steps + 1
                self._record(state)
            elif state.point.details.get("rounding") and not stage.scans:
                state = self._in_double(state)  # only double precision may say that it is over
            else:
                return state, ending or Ending("no step lowers the objective any further")

    def _rounding_matters(self, point: Point, value_before: float = np.inf) -> bool:
        gain = value_before - point.value
        allowed = min(_ROUNDING_OF_VALUE * point.value, _ROUNDING_OF_GAIN * gain)
        return point.details.get("rounding", 0.0) > max(allowed, 0.0)

    def _in_double(self, state: State) -> State:
        log.info("going on in double precision")
        self._functional.single = False
        return replace(state, point=self._functional.evaluate(state.point.model))

    def _record(self, state: State) -> None:
        point, functional = state.point, self._functional
        row = {
            "objective": point.value,
            "gradient_norm": self._region.gradient_norm(point),
            **point.details,
            "penalty": self._stages[self._stage].penalty,
            "step": state.step,
            "stage": self._stage,
            "evaluations": functional.evaluations,
            "pde_solves": functional.pde_solves,
            "seconds": time.perf_counter() - self._started,
        }
        self._history = {
            name: np.append(self._history.get(name, np.empty(0, type(value))), value)
            for name, value in row.items()
        }
        arrays = {"model": point.model, "gradient": point.gradient}
        arrays |= {_MEMORY + name: array for name, array in state.memory.items()}
        self._strengths = functional.strengths(
            state.memory.get("anchor", point.model), self._strengths
        )
        arrays |= {} if self._strengths is None else {"strengths": self._strengths}
        facts = {
            "steps": self._steps,
            "yardstick": asdict(self._yardstick),
            "details": dict(point.details),
            "scales": list(functional.scales.items()),
        }
        checkpoint = Checkpoint(self._history, arrays, facts)
        self._writer.save(checkpoint)
        if self._observer is not None:
            self._observer({"iteration": checkpoint.iteration, **row})

    def _resume(self, checkpoint: Checkpoint) -> State:
        log.info("resuming after iteration %d", checkpoint.iteration)
        arrays, facts, functional = checkpoint.arrays, checkpoint.facts, self._functional
        row = {name: column[-1].item() for name, column in checkpoint.history.items()}
        self._history = dict(checkpoint.history)
        self._started = time.perf_counter() - row["seconds"]
        self._stage, self._steps = row["stage"], facts["steps"]
        self._yardstick = Yardstick(**facts["yardstick"])
        self._strengths = arrays.get("strengths")
        functional.scales, functional.single = dict(facts["scales"]), bool(row.get("rounding"))
        functional.evaluations, functional.pde_solves = row["evaluations"], row["pde_solves"]
        functional.enter(self._stages[self._stage])
        memory = {n.removeprefix(_MEMORY): a for n, a in arrays.items() if n.startswith(_MEMORY)}
        point = Point(arrays["model"], row["objective"], arrays["gradient"], facts["details"])
        return State(point, memory, row["step"])
