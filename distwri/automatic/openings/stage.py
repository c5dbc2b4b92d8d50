"""An opening's step as a stage of a run. It has one row in the history, for where it ends."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from distwri.arrays import Reals
from distwri.automatic.attempts import Attempt, Outcome
from distwri.automatic.openings.coarse import coarse_job, thinned_problem
from distwri.automatic.openings.leg import Arrival, Leg
from distwri.cluster.pool import Pool
from distwri.inversion.comparison import Comparison, compare, with_gains
from distwri.inversion.dataset import Dataset, velocity_range
from distwri.inversion.history import Row, last_row
from distwri.inversion.snapshot import Snapshot, saved_state
from distwri.inversion.stage_run import StageProgress
from distwri.job.job import Job
from distwri.job.settings import Step
from distwri.methods.evaluator import Work
from distwri.methods.stage import Ending
from distwri.optimize.state import Details, NoMemory, Point, State
from distwri.store.checkpoint import Checkpoint, Published


@dataclass(frozen=True)
class Openings:
    """Runs the legs of a round together, and hands their results out one stage at a time."""

    dataset: Dataset
    job: Job
    pool: Pool
    origin_of: Callable[[Attempt], Reals]
    waiting: list[Arrival]  # of the attempts that come next

    def arrival(self, attempt: Attempt) -> Arrival:
        if not self.waiting:
            legs = [self._leg(each) for each in (attempt, *attempt.beside)]
            with closing(self.pool.place(legs)) as placed:
                self.waiting.extend(placed.total(Leg.run))
        return self.waiting.pop(0)

    def comparison(self, step: Step, model: Reals) -> Comparison:
        """With all the stations."""
        observed = with_gains(self.dataset, coarse_job(self.job, step), model, self.pool)
        return compare(observed, model, self.pool)

    def _leg(self, attempt: Attempt) -> Leg:
        step, origin = attempt.step, self.origin_of(attempt)
        observed = with_gains(self.dataset, coarse_job(self.job, step), origin, self.pool)
        problem = thinned_problem(observed, by_slopes=step.opening in ("profile", "slopes"))
        velocities = velocity_range(self.job.model)
        return Leg(problem, step, origin, velocities, self.pool.capacity().memory)


class OpeningStage:
    """Its objective is the share of the misfit that is left, on data that it has not fitted."""

    def __init__(self, openings: Openings, attempt: Attempt, work: Work) -> None:
        self._openings, self._attempt, self._work = openings, attempt, work
        self._steps, self._penalty = 0, math.inf

    def begin(self, model: Reals) -> State[NoMemory]:
        return self.evaluated(model)

    def resume(self, checkpoint: Checkpoint) -> State[NoMemory]:
        self._steps = checkpoint.read(StageProgress).steps
        self._penalty = last_row(checkpoint.history).penalty
        return saved_state(checkpoint, NoMemory)

    def step(self, state: State[NoMemory]) -> tuple[State[NoMemory], Ending | None]:
        wanted = self._attempt.step.iterations
        if self._steps or not (wanted and self._openings.job.inversion.iterations):
            return state, Ending("all iterations have run")
        arrival = self._openings.arrival(self._attempt)
        self._steps, self._penalty = wanted, arrival.penalty
        self._work.evaluations += arrival.work.evaluations
        self._work.pde_solves += arrival.work.pde_solves
        return replace(self.evaluated(arrival.model), step=1.0), None

    def evaluated(self, model: Reals) -> State[NoMemory]:
        attempt, solver = self._attempt, self._openings.job.solver
        step = attempt.step
        if attempt.witness is not None:
            step = step.replace(frequencies=[attempt.witness])
        comparison = self._openings.comparison(step, model)
        value = (
            comparison.held_out_misfit if comparison.held_out.any() else comparison.fitted_misfit
        )
        self._work.evaluations += 1
        self._work.pde_solves += 1
        details = Details(value, rounding=0.0 if solver.precision == "mixed" else None)
        return State(Point(model, value, np.zeros_like(model), details), NoMemory())

    def conclude(self, state: State[NoMemory]) -> tuple[Reals, Outcome]:
        return state.point.model, Outcome(self._steps, state.point.value)

    def snapshot(self, state: State[NoMemory], number: int) -> Snapshot:
        row = Row.of(state, 0.0, self._penalty, number, self._work)
        row = replace(row, held_out_misfit=state.point.value)
        return Snapshot(row, Published(state.point.model), [StageProgress(self._steps)])

    def close(self) -> None:
        """The legs have left the workers already."""
