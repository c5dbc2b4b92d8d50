"""One Gauss-Newton step on the picks.

With u the change of log slowness from a reference, r the residuals and ρ their robust loss, it
lowers Σ w ρ(r) + μ uᵀ R u, and the mis-tie of any wells. A common delay is eliminated.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import linalg

from distwri.arrays import Reals
from distwri.physics.grid import Grid
from distwri.traveltime.coarsening import Coarsening, box_shares, limited, thinned
from distwri.traveltime.prediction import Prediction, Predictor
from distwri.traveltime.residuals import trust_of
from distwri.traveltime.roughness import roughness
from distwri.traveltime.scales import LEVELS, Scales
from distwri.traveltime.well_term import well_term

# R is factorised at each step: in a second or so for these, and in proportion on a longer line.
MOST_UNKNOWNS = {2: 40_000, 3: 8_000}
FEW_UNKNOWNS = 8_000  # which cost next to nothing
CELL = 0.5  # of the finest smoothing length; no finer cell is worth more unknowns than those
ITERATIONS = 20  # of conjugate gradients, each a round trip to the workers
TOLERANCE = 1e-3  # on their relative residual
LARGEST_CHANGE = 0.5  # of log slowness at one node in one step
STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1)


def gauss_newton_step(
    predict: Predictor, now: Prediction, reference: Reals, scales: Scales, length: float
) -> Prediction:
    """Update the model, with detail down to `length`. Returns `now` if no step helps."""
    after = _step(predict, now, reference, scales, length)
    if not now.residuals.delay_is_free or after.residuals.delay_is_free:
        return after
    # The step counted on a delay past its limit, so it is taken again with the delay held there.
    picks, residuals = predict.picks, now.residuals
    values = residuals.values + picks.picked * (residuals.delay - picks.least_delay)
    held = replace(residuals, values=values, delay=picks.least_delay, delay_is_free=False)
    return _step(predict, replace(now, residuals=held), reference, scales, length)


def grid_of_unknowns(predict: Predictor, scales: Scales) -> Grid:
    """A model that is n marches long may have n times the most unknowns."""
    marching, most = predict.marching.coarse, MOST_UNKNOWNS[len(scales.stretch)]
    useful = thinned(marching, CELL * scales.smoothing(LEVELS) * scales.stretch).size
    allowed = most / box_shares(predict.picks, marching).min()
    return limited(marching, np.clip(useful, FEW_UNKNOWNS, allowed), scales.stretch)


def _step(
    predict: Predictor, now: Prediction, reference: Reals, scales: Scales, length: float
) -> Prediction:
    picks, rays, residuals = predict.picks, now.rays, now.residuals
    unknowns = Coarsening(predict.model.grid, grid_of_unknowns(predict, scales))
    free_share = unknowns.average(predict.free.astype(float))

    trust = trust_of(picks)
    weights = trust * residuals.weights

    def centred(values: Reals) -> Reals:
        return values - np.average(values, weights=weights) if residuals.delay_is_free else values

    slowness = np.where(predict.free, 1 / now.velocity.ravel(), 0)

    def to_unknowns(values: Reals) -> Reals:
        return unknowns.interpolate_adjoint(slowness * predict.from_marching(values))

    # A ripple of wavenumber k and size u delays a ray of time T and length L by u T / √(k L).
    # μ makes its roughness, k² u² at each covered node, cost as much as that at k = 1 / length.
    cover = to_unknowns(rays.adjoint(weights))  # its sum is T, and it spreads over the nodes
    strength = float(cover @ cover) * length**3 / scales.offset
    if not strength > 0:
        return now
    ratio = np.where(predict.free, np.log(reference / now.velocity).ravel(), 0)
    change = unknowns.average(ratio) / np.where(free_share > 0, free_share, 1)
    penalty = strength * roughness(unknowns.coarse, free_share > 0, scales, length, change)
    wells = well_term(predict.model, now.velocity, unknowns.coarse, length, strength)

    normal = rays.normal(weights)

    def hessian(update: Reals) -> Reals:
        slower = predict.to_marching(slowness * unknowns.interpolate(update))
        delay = cover * (cover @ update) / weights.sum() if residuals.delay_is_free else 0.0
        tied = wells.matrix.T @ (wells.matrix @ update)
        return to_unknowns(normal(slower)) - delay + penalty @ update + tied

    descent = to_unknowns(rays.adjoint(weights * centred(residuals.values))) - penalty @ change
    update, _ = linalg.cg(
        linalg.LinearOperator(penalty.shape, hessian, dtype=float),
        descent + wells.matrix.T @ wells.targets,
        rtol=TOLERANCE,
        maxiter=ITERATIONS,
        M=linalg.LinearOperator(penalty.shape, wells.inverse_with(penalty), dtype=float),
    )

    def objective(trial: Prediction, update: Reals) -> float:
        """`update` is taken before the bounds cut it: their kinks must not count as rough."""
        values = centred(np.where(picks.fitted, residuals.values + now.times - trial.times, 0))
        misfit, moved = trust * residuals.loss(values), change + update
        return float(misfit.sum() + moved @ (penalty @ moved)) + wells.cost(update)

    direction, before = unknowns.interpolate(update), objective(now, np.zeros_like(update))
    for size in STEP_LENGTHS:
        step = np.clip(size * direction, -LARGEST_CHANGE, LARGEST_CHANGE)
        trial = predict(predict.stepped(now.velocity, step))
        if objective(trial, size * update) < before:
            return trial
    return now
