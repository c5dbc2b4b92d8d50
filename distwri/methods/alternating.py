"""Alternating WRI: fit the model to the states, and then reconstruct the states."""

from distwri.arrays import Reals
from distwri.job.settings import Inversion
from distwri.methods.equation_error import EquationError, step_with_fixed_states
from distwri.methods.evaluator import Evaluator
from distwri.methods.method import Method
from distwri.optimize.region import Region
from distwri.optimize.state import NoMemory, Point, State
from distwri.planning.request import Needs

_MOST_MODEL_STEPS = 5  # for one equation-error problem; a linear one takes a single step
_MODEL_TOLERANCE = 1e-3  # of its first gradient norm


class Alternating(Method[NoMemory]):
    memory_type = NoMemory

    @staticmethod
    def needs(settings: Inversion) -> Needs:
        return EquationError.needs(settings)

    def begin(self, model: Reals) -> State[NoMemory]:
        return State(self.evaluator.evaluate(model), NoMemory())

    def step(self, state: State[NoMemory]) -> State[NoMemory] | None:
        model = fitted_to_states(self.evaluator, self.region, state.point)
        if model is state.point.model:
            return None
        return State(self.evaluator.evaluate(model), NoMemory(), step=1.0)


def fitted_to_states(evaluator: Evaluator, region: Region, start: Point) -> Reals:
    """Solve the equation-error problem for the states of `start`."""
    point, goal = start, _MODEL_TOLERANCE * region.gradient_norm(start)
    for _ in range(_MOST_MODEL_STEPS):
        following = step_with_fixed_states(evaluator, region, point, start.model)
        if following is None:
            break
        point = following.point
        if region.gradient_norm(point) <= goal:
            break
    return point.model
