"""One step of an opening, which a single worker runs from beginning to end.

It is never split, so its arithmetic is the same however many workers there are.
"""

import math
from contextlib import closing
from dataclasses import dataclass

from distwri.arrays import Reals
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
    problem: SurveyProblem
    step: Step
    origin: Reals
    velocities: tuple[float, float]  # the slowest and fastest that a profile may have
    memory: float  # bytes that the worker may fill

    def run(self) -> list[Arrival]:
        """A list of one, since the workers' replies are added up."""
        step, pool = self.step, SerialPool(thread_count(), memory=self.memory)
        iterations = min(step.iterations, self.problem.inversion.iterations)
        relaxed = step.opening == "multipliers"
        needs = Multipliers.needs(self.problem.inversion) if relaxed else Needs()
        groups = tuple(range(len(self.problem.experiments)))
        penalty = step.penalty or 1.0 if relaxed else math.inf
        with closing(Evaluator(self.problem, pool, needs)) as evaluator:
            evaluator.announces = False
            evaluator.enter(Stage(groups, penalty, iterations=iterations))
            model = (
                self._relaxed(evaluator, iterations)
                if relaxed
                else self._exact(evaluator, iterations)
            )
        return [Arrival(model, evaluator.stage.penalty, evaluator.work)]

    def close(self) -> None:
        """It holds nothing between calls."""

    def _relaxed(self, evaluator: Evaluator, iterations: int) -> Reals:
        method = Multipliers(evaluator, self.step.blur, relative=True)
        state = method.begin(self.origin)
        for _ in range(iterations):
            state = method.step(state)
        return state.point.model

    def _exact(self, evaluator: Evaluator, iterations: int) -> Reals:
        def misfit(model: Reals) -> float:
            return evaluator.evaluate(model).details.data_misfit

        origin = self.origin
        if self.step.opening == "profile":
            origin = best_profile(self.problem, self.velocities, misfit)
        return descended(evaluator, origin, self.step.blur, iterations)
