"""First-arrival tomography as a stage of a run, and the picks as a witness of other stages."""

import math

import numpy as np

from distwri.arrays import Reals
from distwri.automatic.attempts import Outcome
from distwri.inversion.coordinator import Snapshot
from distwri.inversion.first_breaks import FirstBreaks
from distwri.inversion.schedule import Ending
from distwri.job.job import Job
from distwri.job.model import squared_slowness, velocity_of
from distwri.optimize.state import Point, State

_NO_WAVES = ("adjoint_residual", "pde_residual", "scaled_pde_residual")


class FirstArrivalStage:
    """Its objective is the picks' misfit, and it solves no wave equation."""

    def __init__(self, job: Job, breaks: FirstBreaks) -> None:
        self._job, self._breaks = job, breaks
        self._steps = 0
        self.work = 0, 0

    def begin(self, model: Reals, work: tuple[int, int]) -> State:
        self.work = work
        return self.evaluated(model)

    def resume(self, state: State, snapshot: Snapshot, work: tuple[int, int]) -> None:
        self._steps, self.work = snapshot.facts["steps"], work

    def step(self, state: State) -> tuple[State, Ending | None]:
        if self._steps == self._job.inversion.iterations:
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

    def evaluated(self, model: Reals) -> State:
        fit = self._breaks.fit(model)
        value, gradient = (0.0, 0 * model) if fit is None else (fit.value, fit.gradient)
        details = {"data_misfit": value, **dict.fromkeys(_NO_WAVES, 0.0)}
        if self._job.solver.precision == "mixed":
            details["rounding"] = 0.0
        self.work = self.work[0] + 1, self.work[1]
        return State(Point(model, value, gradient, details), step=1.0 if self._steps else 0.0)

    def conclude(self, state: State) -> tuple[Reals, Outcome]:
        return state.point.model, Outcome(self._steps)

    def snapshot(self, state: State) -> Snapshot:
        point = state.point
        norm = float(np.linalg.norm(point.gradient[self._job.model.free.ravel()]))
        row = {"objective": point.value, "gradient_norm": norm, **point.details}
        return Snapshot(row | {"penalty": math.inf, "step": state.step}, {"steps": self._steps})

    def close(self) -> None:
        """The picks stay on the workers, as a witness."""
