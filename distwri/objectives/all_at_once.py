"""One set of experiments' rows of the KKT system, at states that need not solve the PDE.

Newton's equations for the step (δm, δu, δv) are

    A δu + A′u = −ℒ_v
    Aᴴδv + Pᴴw²P δu + A′ᴴv = −ℒ_u
    G(u)ᴴδv + G(δu)ᴴv + (second derivatives in m) δm = −ℒ_m

The first two give δu and δv for any δm, from the factors of A. That leaves a system in δm alone,
with the step of the whole system but none of its fill.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Reals
from distwri.objectives import penalty as method
from distwri.objectives.block import Block
from distwri.objectives.lagrangian import residuals
from distwri.objectives.route import Fields
from distwri.physics.derivative import Derivative, second_derivative_of


@dataclass(frozen=True)
class Iterate:
    """A point (m, u, v), for a block that solves all its sources in one batch."""

    block: Block
    model: Reals
    fields: Fields

    @cached_property
    def data_misfit(self) -> float:
        (load,) = self.block.loads()
        return float(method.data_misfits(self.block.experiments.receivers, load, self.fields).sum())

    @cached_property
    def residuals(self) -> tuple[Array, Array]:
        """ℒ_u and ℒ_v."""
        (load,), block = self.block.loads(), self.block
        return residuals(block.matrix(self.model), block.experiments.receivers, load, self.fields)

    @cached_property
    def gradient(self) -> Reals:
        """ℒ_m, without the regulariser."""
        return method.gradient(self._derivative, self.fields)

    @property
    def lagrangian(self) -> float:
        return self.data_misfit + np.vdot(self.fields.multipliers, self.residuals[1]).real

    def restored(self) -> "Iterate":
        """The end of the step with δm = 0, where u and v are those of the reduced method."""
        ((_, fields),) = self.block.solved(self.model, np.inf)
        return Iterate(self.block, self.model, fields)

    def eliminated_gradient(self) -> Reals:
        """The right-hand side that is left for δm: ℒ_m, linearised to the restored fields."""
        derivative, own, restored = self._derivative, self.fields, self.restored().fields
        return (
            derivative.correlate(own.states, restored.multipliers)
            + derivative.correlate(restored.states, own.multipliers)
            - self.gradient
        )

    def hessian_product(self, direction: Reals, full: bool) -> Reals:
        ((load, _),) = self.block.solved(self.model, np.inf)  # the factors must be this model's
        route, change = self.block.route, self._derivative.along(direction)
        if not full:
            return method.gauss_newton_product(route, self._derivative, change, load, self.fields)
        curvature = second_derivative_of(self.block.experiments.equation, self.model, direction)
        return method.newton_product(route, self._derivative, curvature, change, load, self.fields)

    def field_step(self, direction: Reals) -> Fields:
        """δu and δv for δm = `direction`."""
        (load,), own, restored = self.block.loads(), self.fields, self.restored().fields
        response = method.perturbation(
            self.block.route, self._derivative.along(direction), load, own
        )
        return restored.plus(own, -1.0).plus(response)

    def slope(self, step: Fields) -> float:
        """The derivative of ℒ along δu and δv."""
        adjoint, equation = self.residuals
        return float(np.vdot(adjoint, step.states).real + np.vdot(equation, step.multipliers).real)

    def moved(self, model: Reals, step: Fields, length: float) -> "Iterate":
        return Iterate(self.block, model, self.fields.plus(step, length))

    @property
    def _derivative(self) -> Derivative:
        return self.block.derivative(self.model)
