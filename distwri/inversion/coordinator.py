"""The iteration: step, record, checkpoint, and move on through the stages."""

import logging
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from distwri.arrays import Array
from distwri.errors import SolverError
from distwri.inversion.functional import Functional
from distwri.inversion.problem import region_of
from distwri.inversion.schedule import stages_of
from distwri.io.store.checkpoint import Checkpoint
from distwri.io.store.writer import RunWriter
from distwri.optimize import lbfgs, newton
from distwri.optimize.state import Point, State

log = logging.getLogger(__name__)

Observer: TypeAlias = Callable[[Mapping[str, float]], None]

_RELATIVE_TOLERANCE = 1e-6  # of a stage's first gradient norm, when the job gives none
_MEMORY = "memory/"


class Coordinator:
    """Holds the model and the optimiser's state. All of it is in every checkpoint."""

    def __init__(
        self, functional: Functional, writer: RunWriter, observer: Observer | None
    ) -> None:
        self._functional, self._writer, self._observer = functional, writer, observer
        self._settings = functional.problem.inversion
        self._region, self._stages = region_of(functional.problem), stages_of(functional.problem)
        self._history: dict[str, Array] = {}
        self._stage = self._steps = 0  # the stage's index, and the steps taken in it
        self._first_norm = 0.0
        self._started = time.perf_counter()

    def run(self, checkpoint: Checkpoint | None) -> str:
        """Iterate to the end, and return the reason for stopping."""
        if checkpoint is None:
            state = self._begin_stage(0, self._functional.problem.start.ravel())
            self._record(state)
        else:
            state = self._resume(checkpoint)
        while True:
            while not (reason := self._reason_to_stop(state)):
                following = self._step(state)
                if following is None:
                    reason = "no step lowers the objective any further"
                    break
                state, self._steps = following, self._steps + 1
                self._record(state)
            if self._stage + 1 == len(self._stages) or not self._settings.iterations:
                return reason
            state = self._begin_stage(self._stage + 1, state.point.model)

    def _begin_stage(self, index: int, model: Array) -> State:
        self._stage, self._steps = index, 0
        self._functional.enter(self._stages[index])
        point = self._functional.evaluate(model)
        if not np.isfinite(point.value):
            raise SolverError("the objective is not finite; rescale the data")
        self._first_norm = self._region.gradient_norm(point)
        return State(point)

    def _reason_to_stop(self, state: State) -> str | None:
        tolerance = self._settings.tolerance
        if tolerance is None:
            tolerance = _RELATIVE_TOLERANCE * self._first_norm
        if self._region.gradient_norm(state.point) <= tolerance:
            return "the gradient norm met the tolerance"
        return "all iterations have run" if self._steps >= self._settings.iterations else None

    def _step(self, state: State) -> State | None:
        functional, settings = self._functional, self._settings
        if settings.optimizer == "lbfgs":
            return lbfgs.step(functional.evaluate, self._region, state, settings.history, np.copy)
        hessian = partial(functional.hessian_product, state.point.model)
        return newton.step(
            functional.evaluate, self._region, state, hessian, settings.cg_tolerance, np.copy
        )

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
        facts = {
            "steps": self._steps,
            "first_norm": self._first_norm,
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
        self._history, self._started = (
            dict(checkpoint.history),
            time.perf_counter() - row["seconds"],
        )
        self._stage, self._steps, self._first_norm = (
            row["stage"],
            facts["steps"],
            facts["first_norm"],
        )
        functional.scales = dict(facts["scales"])
        functional.evaluations, functional.pde_solves = row["evaluations"], row["pde_solves"]
        functional.enter(self._stages[self._stage])
        memory = {n.removeprefix(_MEMORY): a for n, a in arrays.items() if n.startswith(_MEMORY)}
        point = Point(arrays["model"], row["objective"], arrays["gradient"], facts["details"])
        return State(point, memory, row["step"])
