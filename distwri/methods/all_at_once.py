"""The all-at-once method: Newton's method on the model, states and multipliers together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distwri.arrays import Array, Reals
from distwri.job.settings import Inversion
from distwri.methods.descent import preconditioner
from distwri.methods.method import Method
from distwri.methods.reduced import Reduced
from distwri.methods.stage import Ending, Yardstick, lagrangian_ending
from distwri.objectives.all_at_once import Iterate
from distwri.objectives.route import Fields
from distwri.optimize import newton
from distwri.optimize.state import Details, Point, State
from distwri.planning.request import Hessians, Needs

_DECREASE = 1e-4  # Armijo's constant
_HALVINGS = 6


@dataclass(frozen=True)
class AllFields:
    """By the block's number."""

    states: dict[int, Array]
    multipliers: dict[int, Array]
    strengths: dict[int, Array]

    @classmethod
    def of(cls, fields: Sequence[Fields]) -> "AllFields":
        return cls(
            dict(enumerate(each.states for each in fields)),
            dict(enumerate(each.multipliers for each in fields)),
            dict(enumerate(each.strengths for each in fields)),
        )

    def of_block(self, number: int) -> Fields:
        return Fields(self.states[number], self.multipliers[number], self.strengths[number])


class AllAtOnce(Method[AllFields]):
    """The states are part of the optimiser's memory, so they stay in the coordinator's process.

    A step must lower the augmented Lagrangian ℒ + ½ρ Σ μ‖Au − q‖². Where none does, the method
    returns to the PDE's solution and takes a step of the reduced method.
    """

    memory_type = AllFields

    @staticmethod
    def needs(settings: Inversion) -> Needs:
        return Needs(
            penalty=False,
            scales=True,
            hessians=Hessians.EVERY_STEP,
            kept_states=True,
            workers=False,
            least_squares=True,
            fixed_data=True,
        )

    def begin(self, model: Reals) -> State[AllFields]:
        self.evaluator.count_solve()
        iterates = [
            Iterate(block, model, fields)
            for block in self.evaluator.local_blocks
            for _, fields in block.solved(model, math.inf)
        ]
        return self._state(iterates, 0.0)

    def step(self, state: State[AllFields]) -> State[AllFields] | None:
        point = state.point
        iterates = [
            Iterate(block, point.model, state.memory.of_block(number))
            for number, block in enumerate(self.evaluator.local_blocks)
        ]
        if following := self._search(point, iterates, self._direction(point, iterates)):
            return following
        reduced = Reduced(self.evaluator)
        found = reduced.step(reduced.begin(point.model))
        return None if found is None else replace(self.begin(found.point.model), step=found.step)

    def ending(self, yardstick: Yardstick, point: Point) -> Ending | None:
        return lagrangian_ending(self.stage, yardstick, point, self.region.gradient_norm(point))

    def _direction(self, point: Point, iterates: Sequence[Iterate]) -> Reals:
        model = point.model
        self.evaluator.count_solve()
        _, slope = self.evaluator.regulariser.evaluate(model)
        gradient = slope + sum(each.eliminated_gradient() for each in iterates)
        free = self.region.can_move(model, -gradient)
        hessians = [partial(self._hessian_product, iterates, full) for full in (True, False)]
        precondition = preconditioner(self.evaluator, self.region, model, free)
        direction = newton.direction(
            hessians, gradient, free, self.settings.cg_tolerance, precondition, self.region.scale
        )
        return self.region.project(model + direction, model) - model

    def _hessian_product(self, iterates: Sequence[Iterate], full: bool, direction: Reals) -> Reals:
        self.evaluator.count_solve()
        product = self.evaluator.regulariser.product(iterates[0].model, direction)
        return product + sum(each.hessian_product(direction, full) for each in iterates)

    def _search(
        self, point: Point, iterates: Sequence[Iterate], direction: Reals
    ) -> State[AllFields] | None:
        self.evaluator.count_solve()
        steps = [each.field_step(direction) for each in iterates]
        slope = float(point.gradient @ direction) + sum(map(Iterate.slope, iterates, steps))
        violation = self._violation(iterates)
        # The step removes the violation to first order, so a large enough ρ makes it descend.
        weight = max(1.0, 2 * slope / violation) if violation else 1.0
        slope -= weight * violation
        if not slope < 0:
            return None

        def merit(at: Sequence[Iterate]) -> float:
            roughness, _ = self.evaluator.regulariser.evaluate(at[0].model)
            lagrangian = roughness + sum(each.lagrangian for each in at)
            return lagrangian + weight * self._violation(at) / 2

        for length in 0.5 ** np.arange(_HALVINGS):
            model = self.region.project(point.model + length * direction, point.model)
            trial = [
                each.moved(model, step, length) for each, step in zip(iterates, steps, strict=True)
            ]
            self.evaluator.work.evaluations += 1
            if merit(trial) < merit(iterates) + _DECREASE * length * slope:
                return self._state(trial, float(length))
        return None

    def _violation(self, iterates: Sequence[Iterate]) -> float:
        """Σ μ‖Au − q‖², which has the unit of the data misfit."""
        scales = self.evaluator.scales
        return sum(scales[e.block.group] * _norm([e.residuals[1]]) ** 2 for e in iterates)

    def _state(self, iterates: Sequence[Iterate], length: float) -> State[AllFields]:
        model, misfit = iterates[0].model, sum(each.data_misfit for each in iterates)
        roughness, slope = self.evaluator.regulariser.evaluate(model)
        details = Details(
            data_misfit=misfit,
            adjoint_residual=_norm([each.residuals[0] for each in iterates]),
            pde_residual=_norm([each.residuals[1] for each in iterates]),
            scaled_pde_residual=math.sqrt(self._violation(iterates)),
        )
        point = Point(model, misfit + roughness, slope + sum(e.gradient for e in iterates), details)
        return State(point, AllFields.of([each.fields for each in iterates]), length)


def _norm(arrays: Sequence[Reals]) -> float:
    return math.hypot(*(np.linalg.norm(array) for array in arrays))
