"""An objective whose other terms are weighed against the misfit that is left.

It is misfit × exp(R), which has the minima of log(misfit) + R. So clean records may shape the
model finely, while those that it cannot fit well keep it plain.
"""

import math
from dataclasses import replace

from distwri.arrays import Reals
from distwri.methods.evaluator import Evaluator
from distwri.methods.stage import Stage
from distwri.objectives.contribution import Contribution
from distwri.objectives.problem import Problem
from distwri.objectives.regularisation import regulariser_at
from distwri.optimize.state import Point

_LARGEST_EXPONENT = 50.0  # a wild trial step must not overflow


class RelativeEvaluator(Evaluator):
    def enter(self, stage: Stage, problem: Problem | None = None) -> None:
        super().enter(stage, problem)
        self.regulariser = regulariser_at(self.problem, scale=1.0)
        self._first, _ = self.regulariser.evaluate(self.problem.start.ravel())

    def point_of(self, model: Reals, total: Contribution) -> Point:
        point, misfit = super().point_of(model, total), total.data_misfit + total.pde_misfit
        factor = math.exp(min(point.value - misfit - self._first, _LARGEST_EXPONENT))
        gradient = factor * (total.gradient + misfit * (point.gradient - total.gradient))
        details, value = point.details, float(factor * misfit)
        if details.rounding is not None:
            details = replace(details, rounding=factor * min(total.rounding, misfit))
        return Point(model, value, gradient, details)
