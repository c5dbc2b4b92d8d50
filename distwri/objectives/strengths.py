"""The strength c with which each source's responses p fit its data best, with the PDE exact."""

from dataclasses import replace

import numpy as np

from distwri.arrays import Array, Reals, safe_ratio
from distwri.objectives.misfits.misfit import Misfit
from distwri.objectives.route import Load

TOLERANCE = 1e-11  # of the value that one more step may gain; its root is the gradient's error
_ROUGH_TOLERANCE = 1e-4  # where only the misfit is wanted, to judge a model by
_MOST_STEPS = 300
_LEAST_CURVATURE = 0.2  # of what a step expected; Powell's damping, where the misfit curves down


def source_strengths(responses: Array, data: Array, weights: Reals, misfit: Misfit | None) -> Array:
    """(B,) factors on (L, B) responses."""
    nothing = np.empty((0, data.shape[1]))
    load = Load(nothing, data, weights, shapes=nothing, misfit=misfit)
    return best_strengths(load, responses, _ROUGH_TOLERANCE)


def best_strengths(load: Load, responses: Array, tolerance: float = TOLERANCE) -> Array:
    """Least squares has a formula. Other misfits take BFGS in each source's complex plane."""
    weights, trust = stand_in_weights(load)
    weighted = (weights * trust) ** 2 * responses
    strengths = safe_ratio(np.vecdot(weighted.T, load.data.T), dots(weighted, responses))
    if load.misfit is None:
        return strengths

    def evaluate(sources: Array, trial: Array) -> tuple[Reals, Reals]:
        """A gradient is a row, with its real part and any imaginary one."""
        own = load if len(sources) == len(strengths) else _data_of(load, sources)
        shapes = responses[:, sources]
        values, slopes = own.misfits(trial * shapes)
        return values, np.vecdot(shapes.T, slopes.T)[:, None].view(float)

    sources, floors = np.arange(len(strengths)), round_off_of(load)
    values, gradients = evaluate(sources, strengths)
    softness = safe_ratio(np.ones(len(sources)), dots(weights**2 * responses, responses))
    inverses = softness[:, None, None] * np.eye(gradients.shape[1])
    for _ in range(_MOST_STEPS):
        steps = -np.einsum("sij,sj->si", inverses, gradients)
        going = -np.vecdot(steps, gradients) > tolerance * (values + floors[sources])
        if not going.any():
            break
        sources, steps, values, gradients, inverses = (
            each[going] for each in (sources, steps, values, gradients, inverses)
        )
        trial = strengths[sources] + steps.view(strengths.dtype)[:, 0]
        new_values, new_gradients = evaluate(sources, trial)
        inverses = _updated(inverses, steps, gradients, new_gradients)
        better = new_values <= values * (1 + TOLERANCE)
        inverses[~better] *= _LEAST_CURVATURE / 2  # so the next step is at most half as long
        strengths[sources[better]] = trial[better]
        values[better], gradients[better] = new_values[better], new_gradients[better]
    return strengths


def stand_in_weights(load: Load) -> tuple[Reals, Reals]:
    """Of the least squares that curve as the misfit does; and factors on them for a first guess.

    That takes a trace as far as the misfit would pull it from zero, so no outlier leads it.
    """
    if (misfit := load.misfit) is None:
        return load.weights, np.ones(1)
    observed = load.weights * load.data
    pull = misfit.evaluate(0 * observed, observed)[1] / misfit.stiffness(0 * observed)
    trust = np.sqrt(safe_ratio(abs(pull), abs(observed)))
    return load.weights * np.sqrt(misfit.stiffness(observed)), trust


def round_off_of(load: Load) -> Reals:
    """Of each source's misfit."""
    observed = load.weights * load.data
    return np.finfo(float).eps * dots(observed, observed)


def dots(first: Array, second: Array) -> Reals:
    """Of each column."""
    return np.vecdot(first.T, second.T).real


def _data_of(load: Load, sources: Array) -> Load:
    """Sparse columns take longer to pick than a misfit to evaluate."""
    return replace(load, sources=load.data[:0], shapes=None, spread=None).part(sources)


def _updated(inverses: Reals, steps: Reals, before: Reals, after: Reals) -> Reals:
    """Each source's inverse Hessian, after its step from one gradient to another."""
    expected, changes = -np.vecdot(steps, before), after - before
    found = np.vecdot(steps, changes)
    lacking = safe_ratio((_LEAST_CURVATURE * expected - found).clip(0), expected - found)
    changes -= lacking[:, None] * after
    scaled = steps / np.vecdot(steps, changes)[:, None]
    turn = np.eye(steps.shape[1]) - scaled[:, :, None] * changes[:, None, :]
    return turn @ inverses @ turn.swapaxes(1, 2) + scaled[:, :, None] * steps[:, None, :]
