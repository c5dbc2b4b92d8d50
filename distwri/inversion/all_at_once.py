"""The all-at-once method: Newton's method on the model, states and multipliers together."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial

import numpy as np

from distwri.arrays import Reals
from distwri.inversion.functional import Functional
from distwri.inversion.steppers import Descent
from distwri.objectives.all_at_once import Iterate
from distwri.objectives.route import Fields
from distwri.optimize import newton
from distwri.optimize.state import Point, State

_DECREASE = 1e-4
_HALVINGS = 6


class AllAtOnce(Descent):
    """The states are part of the optimiser's state, so they stay in the coordinator's process.

    A step must lower the augmented Lagrangian ℒ + ½ρ Σ μ‖Au − q‖². Where none does, the method
    returns to the PDE's solution and takes a step of the reduced method.
    """

    def begin(self, model: Reals) -> State:
        self._functional.count_solve()
        blocks = self._functional.local_blocks
        solved = [own for block in blocks for _, own in block.solved(model, math.inf)]
        return self._state([Iterate(b, model, f) for b, f in zip(blocks, solved, strict=True)], 0.0)

    def step(self, state: State) -> State | None:
        point, memory = state.point, state.memory
        iterates = [
            Iterate(
                block, point.model, Fields(*(memory[f"{part.name}/{n}"] for part in fields(Fields)))
            )
            for n, block in enumerate(self._functional.local_blocks)
        ]
        if following := self._search(point, iterates, self._direction(point, iterates)):
            return following
        reduced = super().step(super().begin(point.model))
        return reduced and replace(self.begin(reduced.point.model), step=reduced.step)

    def _direction(self, point: Point, iterates: Sequence[Iterate]) -> Reals:
        functional, region, model = self._functional, self._region, point.model
        functional.count_solve()
        gradient = functional.roughness(model)[1] + sum(
            each.eliminated_gradient() for each in iterates
        )
        free = region.can_move(model, -gradient)
        hessians = [partial(_hessian_product, functional, iterates, full) for full in (True, False)]
        tolerance = functional.problem.inversion.cg_tolerance
        direction = newton.direction(
            hessians, gradient, free, tolerance, self._preconditioner(model, free)
        )
        return region.project(model + direction, model) - model

    def _search(self, point: Point, iterates: Sequence[Iterate], direction: Reals) -> State | None:
        self._functional.count_solve()
        steps = [each.field_step(direction) for each in iterates]
        slope = float(point.gradient @ direction) + sum(map(Iterate.slope, iterates, steps))
        violation = self._violation(iterates)
        # The step removes the violation to first order, so a large enough ρ makes it descend.
        weight = max(1.0, 2 * slope / violation) if violation else 1.0
        slope -= weight * violation

        def merit(at: Sequence[Iterate]) -> float:
            lagrangian = self._functional.roughness(at[0].model)[0] + sum(e.lagrangian for e in at)
            return lagrangian + weight * self._violation(at) / 2

        for length in 0.5 ** np.arange(_HALVINGS if slope < 0 else 0):
            model = self._region.project(point.model + length * direction, point.model)
            trial = [
                each.moved(model, step, length) for each, step in zip(iterates, steps, strict=True)
            ]
            self._functional.evaluations += 1
            if merit(trial) < merit(iterates) + _DECREASE * length * slope:
                return self._state(trial, float(length))
        return None

    def _violation(self, iterates: Sequence[Iterate]) -> float:
        """Σ μ‖Au − q‖², which has the unit of the data misfit."""
        scales = self._functional.scales
        return sum(scales[e.block.group] * _norm([e.residuals[1]]) ** 2 for e in iterates)

    def _state(self, iterates: Sequence[Iterate], length: float) -> State:
        model, misfit = iterates[0].model, sum(each.data_misfit for each in iterates)
        roughness, slope = self._functional.roughness(model)
        details = {
            "data_misfit": misfit,
            "adjoint_residual": _norm([each.residuals[0] for each in iterates]),
            "pde_residual": _norm([each.residuals[1] for each in iterates]),
            "scaled_pde_residual": math.sqrt(self._violation(iterates)),
        }
        point = Point(model, misfit + roughness, slope + sum(e.gradient for e in iterates), details)
        memory = {
            f"{name}/{n}": array
            for n, each in enumerate(iterates)
            for name, array in vars(each.fields).items()
        }
        return State(point, memory, length)


def _hessian_product(
    functional: Functional, iterates: Sequence[Iterate], full: bool, direction: Reals
) -> Reals:
    functional.count_solve()
    product = functional.roughness_product(iterates[0].model, direction)
    return product + sum(each.hessian_product(direction, full) for each in iterates)


def _norm(arrays: Sequence[Reals]) -> float:
    return math.hypot(*(np.linalg.norm(array) for array in arrays))
