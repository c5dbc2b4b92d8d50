"""The steps of `method = "auto"`: a scan of backgrounds, then blurred L-BFGS under a safeguard."""

import logging
import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from distwri.arrays import Reals
from distwri.inversion.problem import SurveyProblem
from distwri.inversion.steppers import Descent
from distwri.objectives.analysis import objective_values
from distwri.optimize import lbfgs
from distwri.optimize.state import Operator, Point, State

log = logging.getLogger(__name__)

_FITTED = 0.25  # a relative squared misfit below which the start is taken to skip no cycle
_CHANGES = np.linspace(-0.4, 0.4, 17)  # of the velocity's logarithm
_CAUTION = 0.5  # a change this large must halve the misfit to be worth making
_CLEAR_GAIN = 0.8
_WINDOW, _STAGNANT = 6, 0.99  # a stage ends when that many steps leave this share of the objective
_DIVERGED = 1.2


class Guided(Descent):
    def begin(self, model: Reals) -> State:
        point = self._functional.evaluate(model)
        return State(point, {"origin": model, "values": np.array([point.value])})

    def step(self, state: State) -> State | None:
        functional = self._functional
        values, origin = state.memory["values"], state.memory["origin"]
        if functional.stage.scans:
            return self._scan(state)
        if len(values) > _WINDOW and values[-1] > _STAGNANT * values[-1 - _WINDOW]:
            return None
        history = functional.problem.inversion.history
        following = lbfgs.step(
            functional.evaluate, self._region, state, history, self._blur(origin)
        )
        if following is None:
            return None
        own = {"origin": origin, "values": np.append(values, following.point.value)}
        return replace(following, memory={**following.memory, **own})

    def conclude(self, state: State) -> Reals:
        """A penalty stage can fit the data by bending the PDE, so judge it with the PDE exact."""
        models = [state.memory["origin"], state.point.model]
        if math.isfinite(self._functional.stage.penalty):
            misfits = partial(objective_values, models=models, penalties=np.array([math.inf]))
            before, after = self._functional.total(misfits).ravel()
            if after > _DIVERGED * before:
                log.warning("that stage made the data fit worse; going back to the model before it")
                return models[0]
        return models[1]

    def _blur(self, model: Reals) -> Operator:
        """L-BFGS's first inverse Hessian: smooth, and larger where the data sees less."""
        problem = self._problem
        cells = np.divide(self._functional.stage.blur or 0.0, problem.grid.spacing)
        background = gaussian_filter(model.reshape(problem.start.shape), 4 * cells[0])
        # While cycles may be skipped, favouring the far nodes lets them run wild.
        emphasis = self._remoteness if math.isinf(self._functional.stage.penalty) else 1.0
        scale = np.sqrt(emphasis * background) * problem.mask

        def apply(vector: Reals) -> Reals:
            once = gaussian_filter(scale * vector.reshape(scale.shape), cells)
            return (scale * gaussian_filter(once, cells)).ravel()

        return apply

    def _scan(self, state: State) -> State | None:
        """Try faster and slower backgrounds: at the top, throughout, and at the bottom.

        No descent finds its way out of a skipped cycle, but such a search can.
        """
        best = state.point
        depths = np.indices(self._problem.start.shape)[0].ravel()
        free = depths[np.ravel(np.asarray(self._problem.mask))]
        lower = ((depths - free.min()) / max(np.ptp(free), 1)).clip(0, 1)
        for pattern in (1 - lower, np.ones_like(lower), lower):
            if 2 * best.details["data_misfit"] < _FITTED * len(self._functional.stage.groups):
                break
            score, found = min(
                (self._try(best, pattern, c) for c in _CHANGES if c), key=lambda t: t[0]
            )
            best = found if score < _CLEAR_GAIN * best.value else best
        return None if best is state.point else replace(state, point=best, step=1.0)

    def _try(self, point: Point, pattern: Reals, change: float) -> tuple[float, Point]:
        model = self._region.project(point.model * np.exp(-2 * change * pattern), point.model)
        trial = self._functional.evaluate(model)
        return trial.value * (1 + (change / _CAUTION) ** 2), trial

    @cached_property
    def _remoteness(self) -> Reals:
        """Each node's distance from the nearest station: the data sees far nodes faintly."""
        grid = self._problem.grid
        nodes = np.stack(np.meshgrid(*grid.coordinates().values(), indexing="ij"), axis=-1)
        distances = KDTree(self._problem.stations).query(nodes)[0] + max(grid.spacing)
        return distances / distances.max()

    @property
    def _problem(self) -> SurveyProblem:
        assert isinstance(self._functional.problem, SurveyProblem)
        return self._functional.problem
