"""L-BFGS for an opening: far-reaching steps, under a regulariser that fades with the misfit."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import Reals
from distwri.methods.evaluator import Evaluator
from distwri.objectives.problem import SurveyProblem, region_of
from distwri.objectives.regularisation import log_variation_of
from distwri.optimize import lbfgs, logarithmic
from distwri.optimize.smoothing import filtered, smoother, squared_wavenumbers
from distwri.optimize.state import Operator, Point, State
from distwri.physics.grid import nodes_of

_HISTORY = 20
_REACH = 0.16  # of the model's depth: longer waves of a step are favoured no further
_RED = 0.75  # the power of the wavelength by which they are favoured
_EMPHASIS = 0.25  # the power of the distance from the stations by which steps grow


def descended(
    evaluator: Evaluator,
    origin: Reals,
    blur: tuple[float, ...] | None,
    iterations: int,
) -> Reals:
    """Minimise log(misfit) + R(m). So R has its say, however much is direct wave."""
    problem = evaluator.problem
    assert isinstance(problem, SurveyProblem)
    variation, region = log_variation_of(problem, 1.0), region_of(problem)

    def evaluate(model: Reals) -> Point:
        point = evaluator.evaluate(model)
        misfit = point.details.data_misfit + np.finfo(float).tiny
        slope = point.gradient - evaluator.regulariser.evaluate(model)[1]
        roughness, rough_slope = variation.evaluate(model)
        value, gradient = math.log(misfit) + roughness, slope / misfit + rough_slope
        return replace(point, value=value, gradient=gradient)

    state, smooth = State(evaluate(origin), lbfgs.Pairs()), _smoother(problem, origin, blur)
    stepping = logarithmic if problem.in_logs else lbfgs
    for _ in range(iterations):
        if not region.gradient_norm(state.point):
            break
        if (following := stepping.step(evaluate, region, state, _HISTORY, smooth)) is None:
            break
        state = following
    return state.point.model


def _smoother(problem: SurveyProblem, model: Reals, blur: tuple[float, ...] | None) -> Operator:
    """What the data shows near the stations is carried on, down and sideways, into the dark."""
    grid = problem.grid
    lengths = np.array(blur if blur and all(blur) else grid.spacing)
    fine = squared_wavenumbers(grid.shape, lengths / grid.spacing)
    reach = _REACH * grid.shape[0] * grid.spacing[0] / lengths[0]  # in blurs
    response = np.exp(-fine) / (1 + fine * reach**2) ** _RED
    distances = KDTree(problem.stations).query(nodes_of(grid))[0].ravel() + 2 * lengths[0]
    emphasis = np.resize((distances / distances.max()) ** _EMPHASIS, len(model))
    scales = filtered(model, np.exp(-fine * 2)) * emphasis * np.ravel(np.asarray(problem.mask))
    if problem.in_logs:
        scales = emphasis * np.ravel(np.asarray(problem.mask))
    return smoother(scales, [response] * len(problem.parameters), problem.along_ground)
