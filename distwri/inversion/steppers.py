"""How each method takes a step. Whatever it must remember goes into the state."""

from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.inversion.functional import Functional
from distwri.optimize import lbfgs, newton
from distwri.optimize.preconditioner import sparse_inverse
from distwri.optimize.region import Region
from distwri.optimize.state import Operator, State

_MODEL_STEPS = 5  # at most, for one equation-error problem; a linear one takes a single step
_MODEL_TOLERANCE = 1e-3


class Stepper(Protocol):
    def __init__(self, functional: Functional, region: Region) -> None: ...

    def begin(self, model: Reals) -> State:
        """Start a stage."""

    def step(self, state: State) -> State | None:
        """Return the next state, or None if no step makes progress."""

    def conclude(self, state: State) -> Reals:
        """Return the model from which the next stage starts."""


class Descent:
    """The penalty and reduced methods, by L-BFGS, Gauss-Newton or Newton."""

    def __init__(self, functional: Functional, region: Region) -> None:
        self._functional, self._region = functional, region

    def begin(self, model: Reals) -> State:
        return State(self._functional.evaluate(model))

    def step(self, state: State) -> State | None:
        functional, region, model = self._functional, self._region, state.point.model
        settings = functional.problem.inversion
        precondition = self._preconditioner(model, region.free(state.point))
        if settings.optimizer == "lbfgs":
            return lbfgs.step(functional.evaluate, region, state, settings.history, precondition)
        # Where the full Hessian is indefinite, the Gauss-Newton one takes over.
        kinds = (True, False) if settings.optimizer == "newton" else (False,)
        hessians = [partial(functional.hessian_product, model, full=full) for full in kinds]
        return newton.step(
            functional.evaluate, region, state, hessians, settings.cg_tolerance, precondition
        )

    def conclude(self, state: State) -> Reals:
        return state.point.model

    def _preconditioner(self, model: Reals, free: Flags) -> Operator:
        if not self._functional.problem.inversion.precondition:
            return np.copy
        return sparse_inverse(self._functional.sparse_hessian(model, model), free)


class EquationError(Descent):
    """Fit the model to fixed states: the penalty states of the stage's first model."""

    def begin(self, model: Reals) -> State:
        return State(self._functional.evaluate(model), {"anchor": model})

    def step(self, state: State) -> State | None:
        functional, point, anchor = self._functional, state.point, state.memory["anchor"]
        hessian = functional.sparse_hessian(point.model, anchor)
        inverse = sparse_inverse(hessian, self._region.free(point))
        evaluate = partial(functional.evaluate_with_states_of, anchor)
        following = newton.step(evaluate, self._region, state, [hessian.dot], 1e-8, inverse)
        return following and replace(following, memory=state.memory)


class Alternating(EquationError):
    """Alternating WRI: solve the equation-error problem, then reconstruct the states."""

    def step(self, state: State) -> State | None:
        model = self._fitted_model(state)
        return (
            None
            if model is state.point.model
            else State(self._functional.evaluate(model), step=1.0)
        )

    def _fitted_model(self, state: State) -> Reals:
        fitted = State(state.point, {"anchor": state.point.model})
        goal = _MODEL_TOLERANCE * self._region.gradient_norm(state.point)
        for _ in range(_MODEL_STEPS):
            following = super().step(fitted)
            fitted = following or fitted
            if following is None or self._region.gradient_norm(fitted.point) <= goal:
                break
        return fitted.point.model


class AugmentedLagrangian(Alternating):
    """Alternating WRI with multipliers, which meets the PDE at a fixed small penalty."""

    def begin(self, model: Reals) -> State:
        self._functional.trail = [model]
        return State(self._functional.evaluate(model), {"trail": model[None]})

    def step(self, state: State) -> State | None:
        self._functional.trail = list(state.memory["trail"])
        model = self._fitted_model(state)
        self._functional.trail = [*self._functional.trail, model]
        return State(
            self._functional.evaluate(model), {"trail": np.array(self._functional.trail)}, 1.0
        )
