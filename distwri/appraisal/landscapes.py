"""Misfit landscapes and the error bound, summed over the workers."""

import itertools
import math
from functools import partial

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.methods.evaluator import Evaluator
from distwri.objectives.analysis import objective_values, reduced_hessian
from distwri.objectives.block import Block

_MOST_PARAMETERS = 5000  # for a dense Hessian


def landscape(
    evaluator: Evaluator, centre: Reals, directions: Reals, steps: Reals, penalties: Reals
) -> Reals:
    evaluator.find_scales()
    places = np.array(list(itertools.product(steps, repeat=2)))
    valid = np.array(
        [not evaluator.problem.positive or (centre + p @ directions).min() > 0 for p in places]
    )
    values = np.full((len(places), len(penalties)), np.nan)
    if valid.any():
        plane = partial(_values, centre, directions, places[valid], penalties, evaluator.scales)
        values[valid] = evaluator.total(plane, shared=True)
    return values.T.reshape(len(penalties), len(steps), len(steps))


def error_bound(evaluator: Evaluator, model: Reals) -> float:
    if len(model) > _MOST_PARAMETERS:
        raise InputError(
            f"the error bound takes at most {_MOST_PARAMETERS:,} parameters, not {len(model):,}"
        )
    free = np.ravel(np.asarray(evaluator.problem.mask))
    gradient_norm = np.linalg.norm(evaluator.evaluate(model, double=True).gradient[free])
    packed = evaluator.total(partial(_packed_hessian, model))
    residual, data_part = math.sqrt(packed[0]), packed[1:].reshape(len(model), -1)
    whole = data_part + evaluator.regulariser.hessian(model)
    sensitivity = math.sqrt(np.linalg.eigvalsh(data_part[np.ix_(free, free)])[-1])
    curvatures = np.linalg.eigvalsh(whole[np.ix_(free, free)])
    if curvatures[0] <= 1e-14 * curvatures[-1]:
        return math.inf
    return float(gradient_norm + sensitivity * residual / evaluator.stage.penalty) / curvatures[0]


def _values(
    centre: Reals,
    directions: Reals,
    places: Reals,
    penalties: Reals,
    scales: dict[int, float],
    block: Block,
) -> Reals:
    models = (centre + place @ directions for place in places)
    return objective_values(block, models, penalties * scales[block.group])


def _packed_hessian(model: Reals, block: Block) -> Reals:
    """One array, so that the blocks' shares add."""
    return np.append(*reduced_hessian(block, model))
