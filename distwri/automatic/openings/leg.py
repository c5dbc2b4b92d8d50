"""One step of an opening, which a single worker runs from beginning to end.

So its arithmetic is the same however many workers there are. Only one whose factor fits no single
worker is run by the coordinator, on all of them.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from distwri.arrays import Reals, ceil_divide
from distwri.automatic.openings.descent import descended
from distwri.automatic.openings.profile import best_profile, best_ratio
from distwri.cluster.pool import Pool
from distwri.cluster.serial import SerialPool
from distwri.errors import InputError
from distwri.job.settings import Step
from distwri.media.waves import Search
from distwri.methods.evaluator import Evaluator, Work
from distwri.methods.multipliers import Multipliers
from distwri.methods.stage import Stage
from distwri.objectives.problem import SurveyProblem, layers_of
from distwri.planning.capacity import Capacity
from distwri.planning.request import Needs, request_of
from distwri.planning.split import split_of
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
    search: Search
    memory: float  # bytes that the worker may fill

    @property
    def fits_one_worker(self) -> bool:
        """With a direct engine. The problems differ in their weights alone."""
        problem, (needs, penalty) = self.problems[-1], self._needs_and_penalty
        groups, request = range(len(problem.experiments)), request_of(problem, needs, penalty)
        try:
            return split_of(problem, groups, request, Capacity(1, self.memory)).is_direct
        except InputError:
            return False

    def run(self, pool: Pool | None = None) -> list[Arrival]:
        """A list of one, since the workers' replies are added up."""
        pool = pool or SerialPool(thread_count(), memory=self.memory)
        (needs, penalty), work, model = self._needs_and_penalty, Work(), self.origin
        settings = self.problems[0].inversion
        iterations = min(ceil_divide(self.step.iterations, len(self.problems)), settings.iterations)
        solve = self._relax if self.step.opening == "multipliers" else self._descend
        for problem in map(self._with_held_layers, self.problems):
            with closing(Evaluator(problem, pool, needs, work)) as evaluator:
                evaluator.announces = False
                groups = tuple(range(len(problem.experiments)))
                evaluator.enter(Stage(groups, penalty, iterations=iterations))
                model = solve(evaluator, model, iterations)
        return [Arrival(model, evaluator.stage.penalty, work)]

    def close(self) -> None:
        """It holds nothing between calls."""

    @property
    def _needs_and_penalty(self) -> tuple[Needs, float]:
        if self.step.opening == "multipliers":
            return Multipliers.needs(self.problems[0].inversion), self.step.penalty or 1.0
        return Needs(), math.inf

    def _with_held_layers(self, problem: SurveyProblem) -> SurveyProblem:
        """A search leaves alone what the first arrivals have found."""
        if self.step.opening != "profile":
            return problem
        free, moved = np.zeros_like(problem.mask), self.search.moved
        layers_of(problem, free)[moved] = layers_of(problem, problem.mask)[moved]
        return replace(problem, mask=free)

    def _relax(self, evaluator: Evaluator, origin: Reals, iterations: int) -> Reals:
        method = Multipliers(evaluator, self.step.blur, relative=True)
        state = method.begin(origin)
        for _ in range(iterations):
            state = method.step(state)
        return state.point.model

    def _descend(self, evaluator: Evaluator, origin: Reals, iterations: int) -> Reals:
        def misfit(model: Reals) -> float:
            return evaluator.evaluate(model).details.data_misfit

        if self.step.opening == "ratio":
            return best_ratio(evaluator.problem, self.search, misfit)
        if self.step.opening == "profile":
            origin = best_profile(evaluator.problem, self.search, misfit)
        return descended(evaluator, origin, self.step.blur, iterations)
