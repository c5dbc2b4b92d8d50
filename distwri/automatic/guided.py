"""The automatic method's descent: L-BFGS with smoothed steps, under a safeguard."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from distwri.arrays import Reals
from distwri.job.settings import Inversion
from distwri.methods.evaluator import Evaluator
from distwri.methods.ground_steps import ground_steps, remoteness_of
from distwri.methods.method import Method
from distwri.objectives.analysis import objective_values
from distwri.objectives.problem import SurveyProblem, layers_of
from distwri.optimize import lbfgs, logarithmic
from distwri.optimize.smoothing import gaussian_response, smoother
from distwri.optimize.state import Operator, State
from distwri.planning.request import Needs

log = logging.getLogger(__name__)

_WINDOW, _STAGNANT = 6, 0.99  # a stage ends when that many steps leave this share of the objective
_FIRST_GAIN = 0.5  # of the objective; the best step along a line promises at most twice all of it
_DIVERGED = 1.2  # times the misfit at the stage's start
_BACKGROUND_BLURS = 4  # the model is smoothed over this many, to scale the steps by


@dataclass(frozen=True, kw_only=True)
class GuidedMemory(lbfgs.Pairs):
    origin: Reals  # the stage's first model
    values: Reals  # the objective, there and after each step


class Guided(Method[GuidedMemory]):
    memory_type = GuidedMemory
    sensitive_to_rounding = False  # a stage ends long before its steps are lost in it

    def __init__(self, evaluator: Evaluator, blurs: Sequence[Reals] = ()) -> None:
        """Each parameter's blur is in metres, along each axis."""
        super().__init__(evaluator)
        assert isinstance(evaluator.problem, SurveyProblem)
        self.problem, self._blurs = evaluator.problem, blurs
        self._precondition: Operator | None = None

    @staticmethod
    def needs(settings: Inversion) -> Needs:
        return Needs()

    def begin(self, model: Reals) -> State[GuidedMemory]:
        point = self.evaluator.evaluate(model)
        return State(point, GuidedMemory(origin=model, values=np.array([point.value])))

    def step(self, state: State[GuidedMemory]) -> State[GuidedMemory] | None:
        origin, values = state.memory.origin, state.memory.values
        if len(values) > _WINDOW and values[-1] > _STAGNANT * values[-1 - _WINDOW]:
            return None
        self._precondition = precondition = self._precondition or self._smoother(origin)
        gain = _FIRST_GAIN * state.point.value
        if self.settings.held_out is None:  # a schedule of the first release keeps its steps
            gain = math.inf
        found = (logarithmic if self.problem.in_logs else lbfgs).step(
            self.evaluator.evaluate, self.region, state, self.settings.history, precondition, gain
        )
        if found is None:
            return None
        pairs, values = found.memory, np.append(values, found.point.value)
        memory = GuidedMemory(pairs.moves, pairs.changes, origin=origin, values=values)
        return State(found.point, memory, found.step)

    def conclude(self, state: State[GuidedMemory]) -> Reals:
        """A penalty stage can fit the data by bending the PDE, so judge it with the PDE exact."""
        first, last = state.memory.origin, state.point.model
        if self.stage.reduced:
            return last
        misfits = partial(objective_values, models=[first, last], penalties=np.array([math.inf]))
        before, after = self.evaluator.total(misfits, shared=True).ravel()
        if after > _DIVERGED * before:
            log.warning("that stage made the data fit worse; going back to the model before it")
            return first
        return last

    def _smoother(self, model: Reals) -> Operator:
        """L-BFGS's first inverse Hessian: smooth, and larger where the data sees less."""
        problem, shape = self.problem, self.problem.grid.shape
        if problem.in_logs:
            return ground_steps(problem, self._blurs, self.stage.reduced)
        cells = [np.divide(blur, problem.grid.spacing) for blur in self._blurs]
        layers, free = layers_of(problem, model), layers_of(problem, problem.mask)
        # While cycles may be skipped, favouring the far nodes lets them run wild.
        emphasis = remoteness_of(problem) if self.stage.reduced else 1.0
        background = gaussian_filter(layers[0], _BACKGROUND_BLURS * cells[0][0])
        scales = np.sqrt(emphasis * background) * free
        for scale, layer in zip(scales[1:], layers[1:], strict=True):  # alike in relative terms
            scale *= layer.mean() / background
        for scale, own, each in zip(scales, free, problem.parameters, strict=True):
            if getattr(each, "even", False) and own.any():
                scale[own] = scale[own].mean()
        twice = [gaussian_response(shape, each) ** 2 for each in cells]
        return smoother(scales.ravel() * self.region.scale, twice)
