"""The equation-error method: fit the model to fixed states, those of the stage's first model."""

from dataclasses import dataclass
from functools import partial

from distwri.arrays import Reals
from distwri.job.settings import Inversion
from distwri.methods.evaluator import Evaluator
from distwri.methods.method import Method
from distwri.optimize import newton
from distwri.optimize.preconditioner import sparse_inverse
from distwri.optimize.region import Region
from distwri.optimize.state import NoMemory, Point, State
from distwri.planning.request import Hessians, Needs

_CG_TOLERANCE = 1e-8  # the preconditioner is all but exact, so this takes a few steps


@dataclass(frozen=True)
class Anchor:
    anchor: Reals  # the model whose penalty states are held


class EquationError(Method[Anchor]):
    memory_type = Anchor

    @staticmethod
    def needs(settings: Inversion) -> Needs:
        return Needs(hessians=Hessians.EVERY_STEP, least_squares=True, fixed_data=True)

    def begin(self, model: Reals) -> State[Anchor]:
        return State(self.evaluator.evaluate(model), Anchor(model))

    def step(self, state: State[Anchor]) -> State[Anchor] | None:
        found = step_with_fixed_states(
            self.evaluator, self.region, state.point, state.memory.anchor
        )
        return None if found is None else State(found.point, state.memory, found.step)

    def solved_model(self, state: State[Anchor]) -> Reals:
        return state.memory.anchor


def step_with_fixed_states(
    evaluator: Evaluator, region: Region, point: Point, anchor: Reals
) -> State[NoMemory] | None:
    """One Gauss-Newton step on the PDE's residual, with the states of `anchor`."""
    hessian = evaluator.sparse_hessian(point.model, anchor)
    inverse = sparse_inverse(hessian, region.free(point), region.scale)
    evaluate = partial(evaluator.evaluate_with_states_of, anchor)
    return newton.step(evaluate, region, point, [hessian.dot], _CG_TOLERANCE, inverse)
