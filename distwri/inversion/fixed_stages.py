"""The policy of a named method: the job's own stages, in order."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distwri.arrays import Array, Reals
from distwri.cluster.pool import Pool
from distwri.inversion.course import Course
from distwri.inversion.history import last_row
from distwri.inversion.observed import Observed
from distwri.inversion.snapshot import Snapshot
from distwri.inversion.stage_run import StageRun
from distwri.methods.stage import Ending
from distwri.objectives.problem import Problem, SurveyProblem, tied_at
from distwri.optimize.state import State
from distwri.store.checkpoint import Checkpoint, Published


@dataclass(frozen=True)
class _Progress:
    scales: list[tuple[int, float]]  # each set's μ
    origin: Reals | None = None  # the model from which the stage's gains and the wells' pull come
    rounds: int = 0  # into which each stage was cut; an extended run may have more


class FixedStages:
    def __init__(
        self, course: Course, pool: Pool, regain: Callable[[Reals], Observed] | None = None
    ) -> None:
        """`regain` gives the data less its gains, as the first model of a stage shows them."""
        self._course, self._regain, self._index = course, regain, 0
        self._evaluator = course.method.evaluator_type(course.problem, pool, course.needs)
        self._strengths: Array | None = None
        self._gains: Reals | None = None
        self._origin: Reals | None = None

    def begin(self) -> State[Any]:
        start = self._course.problem.start.ravel()
        self._open(0, start)
        return self._run.begin(start)

    def resume(self, checkpoint: Checkpoint) -> State[Any]:
        row, progress = last_row(checkpoint.history), checkpoint.read(_Progress)
        self._evaluator.scales, self._evaluator.work = dict(progress.scales), row.work
        self._strengths = checkpoint.published.strengths
        origin = checkpoint.published.model if progress.origin is None else progress.origin
        whole, part = divmod(row.stage, progress.rounds or self._course.rounds)
        self._open(whole * self._course.rounds + part, origin)
        return self._run.resume(checkpoint)

    def step(self, state: State[Any]) -> tuple[State[Any], Ending | None]:
        return self._run.step(state)

    def next_stage(self, state: State[Any], ending: Ending) -> State[Any] | None:
        later = [
            index
            for index, stage in enumerate(self._course.stages)
            if index > self._index and not (ending.converged and stage.continues)
        ]
        if not later or not self._course.problem.inversion.iterations:
            return None
        model, yardstick = self._run.method.conclude(state), self._run.progress.yardstick
        if isinstance(problem := self._course.problem, SurveyProblem) and problem.in_logs:
            # μ grows many times over as such a model slows, and the penalty would dwindle.
            self._evaluator.scales, self._evaluator.scaled_at = {}, model
        self._open(later[0], model)
        return self._run.begin(model, yardstick)

    def result(self, state: State[Any]) -> State[Any]:
        return state

    def snapshot(self, state: State[Any]) -> Snapshot:
        solved = self._run.method.solved_model(state)
        self._strengths = self._evaluator.strengths(solved, self._strengths)
        progress = _Progress(
            list(self._evaluator.scales.items()), self._origin, self._course.rounds
        )
        return Snapshot(
            self._run.row(state, self._index),
            Published(state.point.model, strengths=self._strengths, gains=self._gains),
            [self._run.progress, progress],
            self._name,
            (self._index + self._run.share_done) / len(self._course.stages),
        )

    def close(self) -> None:
        self._evaluator.close()

    @property
    def _name(self) -> str:
        stage, problem = self._evaluator.stage, self._course.problem
        parts = [f"{problem.inversion.method} method"]
        if hertz := {problem.experiments[group].frequency or 0.0 for group in stage.groups} - {0.0}:
            parts[0] += f" at {', '.join(f'{each:g}' for each in sorted(hertz))} Hz"
        return ", ".join(parts if stage.reduced else [*parts, f"penalty {stage.penalty:g}"])

    def _open(self, index: int, origin: Reals) -> None:
        self._index = index
        problem: Problem | None = None
        if self._regain is not None:
            self._evaluator.close()  # to make room for the solves that find the gains
            observed = self._regain(origin)
            problem, self._gains, self._origin = observed.problem(), observed.gains, origin
        if tied := tied_at(problem or self._course.problem, origin):
            problem, self._origin = tied, origin
        self._evaluator.enter(self._course.stages[index], problem)
        self._run = StageRun(self._course.method(self._evaluator))
