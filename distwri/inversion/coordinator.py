"""The iteration: step, record and checkpoint, through whatever stages a policy chooses."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np

from distwri.arrays import Array
from distwri.inversion.schedule import Ending
from distwri.optimize.state import Point, State
from distwri.store.checkpoint import Checkpoint
from distwri.store.writer import RunWriter

log = logging.getLogger(__name__)

Observer: TypeAlias = Callable[[Mapping[str, float]], None]

_MEMORY = "memory/"


@dataclass(frozen=True)
class Snapshot:
    """A policy's share of a checkpoint."""

    row: Mapping[str, float]  # of the history, but for the seconds
    facts: Mapping[str, Any]
    arrays: Mapping[str, Array] = field(default_factory=dict)


class Policy(Protocol):
    """Chooses the stages, and takes their steps."""

    def begin(self) -> State:
        """Open the first stage."""

    def resume(self, state: State, snapshot: Snapshot) -> None:
        """Open the stage in which this state was saved."""

    def step(self, state: State) -> tuple[State, Ending | None]:
        """Return the next state; or else the same one, and why its stage is over."""

    def next_stage(self, state: State, ending: Ending) -> State | None:
        """Open the stage that follows one which has ended in this state, if any does."""

    def result(self, state: State) -> State:
        """The run's result, given its last state: that, unless an earlier model was better."""

    def snapshot(self, state: State) -> Snapshot: ...

    def close(self) -> None: ...


class Coordinator:
    """Holds the model and the optimiser's state. All of it is in every checkpoint."""

    def __init__(self, policy: Policy, writer: RunWriter, observer: Observer | None) -> None:
        self._policy, self._writer, self._observer = policy, writer, observer
        self._history: dict[str, Array] = {}
        self._started = time.perf_counter()

    def run(self, checkpoint: Checkpoint | None) -> tuple[State, str]:
        """Iterate to the end; return the last state, and the reason for stopping."""
        policy = self._policy
        if checkpoint is None:
            self._record(state := policy.begin())
        else:
            state = self._resume(checkpoint)
        while True:
            state, ending = policy.step(state)
            if ending is None:
                self._record(state)
            elif following := policy.next_stage(state, ending):
                state = following
            else:
                break
        result = policy.result(state)
        if not np.array_equal(result.point.model, self._recorded):
            self._record(result)
        return result, ending.reason

    def _record(self, state: State) -> None:
        point, snapshot = state.point, self._policy.snapshot(state)
        row = {**snapshot.row, "seconds": time.perf_counter() - self._started}
        self._history = {
            name: np.append(self._history.get(name, np.empty(0, type(value))), value)
            for name, value in row.items()
        }
        arrays = {"model": point.model, "gradient": point.gradient, **snapshot.arrays}
        arrays |= {_MEMORY + name: array for name, array in state.memory.items()}
        facts = {**snapshot.facts, "details": dict(point.details)}
        checkpoint, self._recorded = Checkpoint(self._history, arrays, facts), point.model
        self._writer.save(checkpoint)
        if self._observer is not None:
            self._observer({"iteration": checkpoint.iteration, **row})

    def _resume(self, checkpoint: Checkpoint) -> State:
        log.info("resuming after iteration %d", checkpoint.iteration)
        arrays, facts = checkpoint.arrays, checkpoint.facts
        row = {name: column[-1].item() for name, column in checkpoint.history.items()}
        self._history, self._recorded = dict(checkpoint.history), arrays["model"]
        self._started = time.perf_counter() - row["seconds"]
        memory = {n.removeprefix(_MEMORY): a for n, a in arrays.items() if n.startswith(_MEMORY)}
        point = Point(arrays["model"], row["objective"], arrays["gradient"], facts["details"])
        state = State(point, memory, row["step"])
        self._policy.resume(state, Snapshot(row, facts, arrays))
        return state
