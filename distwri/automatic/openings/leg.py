"""One step of an opening, which a single worker runs from beginning to end.

It is never split, so its arithmetic is the same however many workers there are.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass

from distwri.arrays import Reals, ceil_divide
from distwri.automatic.openings.descent import descended
from distwri.automatic.openings.profile import best_profile
from distwri.cluster.serial import SerialPool
from distwri.job.settings import Step
from distwri.methods.evaluator import Evaluator, Work
from distwri.methods.multipliers import Multipliers
from distwri.methods.stage import Stage
from distwri.objectives.problem import SurveyProblem
from distwri.planning.request import Needs
from distwri.threads import thread_count


@dataclass(frozen=True)
class Arrival:
    model: Reals
    penalty: float
    work: Work


@dataclass(frozen=True, eq=False)
class Leg:
    problems: Sequence[SurveyProblem]  # which share the step's iterations
    step: Step
    origin: Reals
    velocities: tuple[float, float]  # the slowest and fastest that a profile may have
    background: Callable[[Reals], Reals]  # the model with such velocities
    memory: float  # bytes that the worker may fill

    def run(self) -> list[Arrival]:
        """A list of one, since the workers' replies are added up."""
        pool, work, model = SerialPool(thread_count(), memory=self.memory), Work(), self.origin
        settings = self.problems[0].inversion
        iterations = min(ceil_divide(self.step.iterations, len(self.problems)), settings.iterations)
        if self.step.opening == "multipliers":
            needs, penalty = Multipliers.needs(settings), self.step.penalty or 1.0
            solve = self._relax
        else:
            needs, penalty = Needs(), math.inf
            solve = self._descend
        for problem in self.problems:
            with closing(Evaluator(problem, pool, needs, work)) as evaluator:
                evaluator.announces = False
                groups = tuple(range(len(problem.experiments)))
                evaluator.enter(Stage(groups, penalty, iterations=iterations))
                model = solve(evaluator, model, iterations)
        return [Arrival(model, evaluator.stage.penalty, work)]

    def close(self) -> None:
        """It holds nothing between calls."""

    def _relax(self, evaluator: Evaluator, origin: Reals, iterations: int) -> Reals:
        method = Multipliers(evaluator, self.step.blur, relative=True)
        state = method.begin(origin)
        for _ in range(iterations):
            state = method.step(state)
        return state.point.model

    def _descend(self, evaluator: Evaluator, origin: Reals, iterations: int) -> Reals:
        def misfit(model: Reals) -> float:
            return evaluator.evaluate(model).details.data_misfit

        if self.step.opening == "profile":
            origin = best_profile(self.problems[0], self.velocities, self.background, misfit)
        return descended(evaluator, origin, self.step.blur, iterations)
