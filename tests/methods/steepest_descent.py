"""A whole method in one file: steepest descent, whose step doubles after each success."""

from dataclasses import dataclass

from distwri.methods.method import Method
from distwri.optimize.state import State
from distwri.planning.request import Needs


@dataclass(frozen=True)
class Stride:
    length: float


class SteepestDescent(Method):
    memory_type = Stride

    @staticmethod
    def needs(settings):
        return Needs(penalty=True, fixed_data=True)

    def begin(self, model):
        return State(self.evaluator.evaluate(model), Stride(1.0))

    def step(self, state):
        point, length = state.point, state.memory.length
        direction = self.region.first_step(point.model, -point.gradient)
        for _ in range(20):
            model = self.region.project(point.model + length * direction, point.model)
            trial = self.evaluator.evaluate(model)
            if trial.value < point.value:
                return State(trial, Stride(2 * length), step=length)
            length /= 4
        return None
