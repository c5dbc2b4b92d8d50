"""Steps in the logarithm of a layered model: smooth, and larger where the data sees less."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import Reals
from distwri.objectives.problem import SurveyProblem, region_of
from distwri.optimize.smoothing import gaussian_response, smoother
from distwri.optimize.state import Operator
from distwri.physics.grid import nodes_of

_BLUR, _SIDEWAYS = 0.1, 2.0  # in the shortest wavelengths, where a stage names none


def remoteness_of(problem: SurveyProblem) -> Reals:
    """Each node's distance from the nearest station, over the greatest."""
    grid = problem.grid
    distances = KDTree(problem.stations).query(nodes_of(grid))[0] + max(grid.spacing)
    return distances / distances.max()


def ground_steps(problem: SurveyProblem, blurs: Sequence[Reals], reduced: bool) -> Operator:
    """A first inverse Hessian. Each parameter's blur is in metres, along each axis."""
    grid, free = problem.grid, np.asarray(problem.mask)
    freedom = region_of(problem).scale / problem.start.ravel()
    # The penalty is cheapest in slow ground, so it would let the far nodes sink.
    emphasis = remoteness_of(problem) if reduced else 1.0
    scales = np.ravel(np.sqrt(emphasis) * free) * freedom
    twice = [gaussian_response(grid.shape, blur / grid.spacing) ** 2 for blur in blurs]
    return smoother(scales, twice, problem.along_ground)


def usual_blurs(problem: SurveyProblem, groups: Sequence[int]) -> list[Reals]:
    highest = max(problem.experiments[group].frequency or 0.0 for group in groups)
    down = _BLUR * (problem.wave_speed or 0.0) / highest
    blur = down * np.array([1.0, _SIDEWAYS if problem.on_surface else 1.0])
    return [blur * getattr(each, "blur", 1.0) for each in problem.parameters]
