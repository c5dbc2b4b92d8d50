"""An opening's step as a stage of a run. It has one row in the history, for where it ends."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from distwri.arrays import Reals, digest
from distwri.automatic.attempts import Attempt, Outcome
from distwri.automatic.openings.coarse import on_coarse_grids, opening_job, problems_of
from distwri.automatic.openings.leg import Arrival, Leg
from distwri.cluster.pool import Pool
from distwri.inversion.comparison import compare, with_gains
from distwri.inversion.dataset import Dataset, velocity_range
from distwri.inversion.history import Row, last_row
from distwri.inversion.precision import rounding_in_double
from distwri.inversion.snapshot import Snapshot, saved_state
from distwri.inversion.stage_run import StageProgress
from distwri.job.job import Job
from distwri.methods.evaluator import Work
from distwri.methods.stage import Ending
from distwri.objectives.problem import Problem
from distwri.objectives.regularisation import reference_of
from distwri.optimize.state import Details, NoMemory, Point, State
from distwri.planning.capacity import PROCESS_BYTES, Demand
from distwri.store.checkpoint import Checkpoint, Published


class Openings:
    """Runs the legs of a round together, and hands their results out one stage at a time."""

    def __init__(
        self, dataset: Dataset, job: Job, pool: Pool, origin_of: Callable[[Attempt], Reals]
    ) -> None:
        self.job, self._dataset, self._pool, self.origin_of = job, dataset, pool, origin_of
        self._waiting: list[Arrival] = []  # of the attempts that come next
        self._misfits: dict[tuple[str, tuple[float, ...]], float] = {}

    def arrival(self, attempt: Attempt) -> Arrival:
        if not self._waiting:
            # A leg plans for itself, so a few workers with little memory must not hold it back.
            choices = self._pool.capacity().choices
            memory = max(choices, key=lambda each: each.workers * each.memory).memory
            legs = [self._leg(each, memory) for each in (attempt, *attempt.beside)]
            with closing(self._pool.place(legs, Demand(memory - PROCESS_BYTES))) as placed:
                self._waiting = placed.total(Leg.run)
        return self._waiting.pop(0)

    def unseen_misfit(self, attempt: Attempt, model: Reals) -> float:
        """With all the stations, on the job's usual grid."""
        step = attempt.step
        if attempt.witness is not None:
            step = step.replace(frequencies=[attempt.witness])
        if (key := (digest(model), step.frequencies)) not in self._misfits:
            observed = with_gains(self._dataset, opening_job(self.job, step), model, self._pool)
            self._misfits[key] = compare(observed, model, self._pool).held_out_or_fitted_misfit
        return self._misfits[key]

    def _leg(self, attempt: Attempt, memory: float) -> Leg:
        step, origin = attempt.step, self.origin_of(attempt)
        assert step.opening is not None
        job = on_coarse_grids(opening_job(self.job, step))
        problems = problems_of(with_gains(self._dataset, job, origin, self._pool), step.opening)
        reference = _kept_start(attempt, problems[0])
        return Leg(problems, step, origin, reference, velocity_range(job.model), memory)


def _kept_start(attempt: Attempt, problem: Problem) -> Reals | None:
    """The start, if the variation is measured from it, so that what it knows at depth is kept."""
    reference = reference_of(problem)
    if attempt.forgets_start or not isinstance(reference, np.ndarray):
        return None
    return reference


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
        value = self._openings.unseen_misfit(self._attempt, model)
        self._work.evaluations += 1
        self._work.pde_solves += 1
        details = Details(value, rounding=rounding_in_double(self._openings.job))
        return State(Point(model, value, np.zeros_like(model), details), NoMemory())

    def conclude(self, state: State[NoMemory]) -> tuple[Reals, Outcome]:
        before = self._openings.unseen_misfit(
            self._attempt, self._openings.origin_of(self._attempt)
        )
        return state.point.model, Outcome(
            self._steps, state.point.value, held_out_misfit_before=before
        )

    def snapshot(self, state: State[NoMemory], number: int) -> Snapshot:
        row = Row.of(state, 0.0, self._penalty, number, self._work)
        row = replace(row, held_out_misfit=state.point.value)
        return Snapshot(row, Published(state.point.model), [StageProgress(self._steps)])

    def close(self) -> None:
        """The legs have left the workers already."""
