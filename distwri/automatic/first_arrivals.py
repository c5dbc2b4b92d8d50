"""First-arrival tomography as a stage of a run."""

import math
from dataclasses import replace

import numpy as np

from distwri.arrays import Reals
from distwri.automatic.attempts import Outcome
from distwri.inversion.first_breaks import FirstBreaks
from distwri.inversion.history import Row
from distwri.inversion.precision import rounding_in_double
from distwri.inversion.snapshot import Snapshot, saved_state
from distwri.inversion.stage_run import StageProgress
from distwri.job.job import Job
from distwri.job.model import squared_slowness, velocity_of
from distwri.methods.evaluator import Work
from distwri.methods.stage import Ending
from distwri.optimize.state import Details, NoMemory, Point, State
from distwri.store.checkpoint import Checkpoint, Published


class FirstArrivalStage:
    """Its objective is the picks' misfit, and it solves no wave equation."""

    def __init__(self, job: Job, breaks: FirstBreaks, work: Work) -> None:
        self._job, self._breaks, self._work = job, breaks, work
        self._steps = 0

    def begin(self, model: Reals) -> State[NoMemory]:
        return self.evaluated(model)

    def resume(self, checkpoint: Checkpoint) -> State[NoMemory]:
        self._steps = checkpoint.read(StageProgress).steps
        return saved_state(checkpoint, NoMemory)

    def step(self, state: State[NoMemory]) -> tuple[State[NoMemory], Ending | None]:
        if self._steps >= self._job.inversion.iterations:
            return state, Ending("all iterations have run")
        model, tomography = state.point.model, self._breaks.tomography
        velocity = velocity_of(model).reshape(self._job.model.grid.shape)
        following = None if tomography is None else tomography.step(velocity, self._steps)
        if following is None:
            return state, Ending("the held-out picks gain no more")
        self._steps += 1
        # Converting back must not move a node by its rounding.
        moved = np.where(
            (following == velocity).ravel(), model, squared_slowness(following).ravel()
        )
        return self.evaluated(moved), None

    def evaluated(self, model: Reals) -> State[NoMemory]:
        fit = self._breaks.fit(model)
        value, gradient = (0.0, 0 * model) if fit is None else (fit.value, fit.gradient)
        details = Details(value, rounding=rounding_in_double(self._job))
        self._work.evaluations += 1
        point = Point(model, value, gradient, details)
        return State(point, NoMemory(), step=1.0 if self._steps else 0.0)

    def conclude(self, state: State[NoMemory]) -> tuple[Reals, Outcome]:
        return state.point.model, Outcome(self._steps)

    def snapshot(self, state: State[NoMemory], number: int) -> Snapshot:
        norm = float(np.linalg.norm(state.point.gradient[self._job.model.free.ravel()]))
        row = replace(Row.of(state, norm, math.inf, number, self._work), held_out_misfit=math.nan)
        return Snapshot(row, Published(state.point.model), [StageProgress(self._steps)])

    def close(self) -> None:
        """The picks stay on the workers, as a witness of the later stages."""
