"""The iteration: step, record and checkpoint, through whatever stages a policy chooses."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from distwri.arrays import Array
from distwri.inversion.history import last_row, with_row
from distwri.inversion.snapshot import Snapshot, checkpoint_of
from distwri.methods.stage import Ending
from distwri.optimize.state import State
from distwri.store.checkpoint import Checkpoint
from distwri.store.writer import RunWriter

log = logging.getLogger(__name__)

Observer: TypeAlias = Callable[[Mapping[str, float]], None]


class Policy(Protocol):
    """Chooses the stages, and takes their steps."""

    def begin(self) -> State[Any]:
        """Open the first stage."""

    def resume(self, checkpoint: Checkpoint) -> State[Any]:
        """Open the stage in which this checkpoint was made."""

    def step(self, state: State[Any]) -> tuple[State[Any], Ending | None]:
        """Return the next state; or else the same one, and why its stage is over."""

    def next_stage(self, state: State[Any], ending: Ending) -> State[Any] | None:
        """Open the stage that follows one which has ended in this state, if any does."""

    def result(self, state: State[Any]) -> State[Any]:
        """The run's result, given its last state: that, unless an earlier model was better."""

    def snapshot(self, state: State[Any]) -> Snapshot: ...

    def close(self) -> None: ...


class Coordinator:
    """Holds the model and the optimiser's state. All of it is in every checkpoint."""

    def __init__(self, policy: Policy, writer: RunWriter, observer: Observer | None) -> None:
        self._policy, self._writer, self._observer = policy, writer, observer
        self._history: Mapping[str, Array] = {}
        self._started = time.perf_counter()

    def run(self, checkpoint: Checkpoint | None) -> tuple[State[Any], str]:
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

    def _record(self, state: State[Any]) -> None:
        snapshot = self._policy.snapshot(state)
        row = replace(snapshot.row, seconds=time.perf_counter() - self._started)
        self._history, self._recorded = with_row(self._history, row), state.point.model
        checkpoint = checkpoint_of(self._history, state, snapshot)
        self._writer.journal.reach(row.stage, snapshot.stage_name, snapshot.progress)
        self._writer.save(checkpoint)
        if self._observer is not None:
            self._observer({"iteration": checkpoint.iteration, **row.columns()})

    def _resume(self, checkpoint: Checkpoint) -> State[Any]:
        log.info("resuming after iteration %d", checkpoint.iteration)
        self._history, self._recorded = checkpoint.history, checkpoint.published.model
        self._started = time.perf_counter() - last_row(checkpoint.history).seconds
        return self._policy.resume(checkpoint)
