"""Special starts: one too good to touch, one too flat for rays to dive in, and a uniform one."""

import numpy as np
from scipy import ndimage

from distwri.arrays import Reals
from distwri.job.model import Model, burial_of
from distwri.physics.grid import nodes_of
from distwri.traveltime.prediction import Prediction, Predictor
from distwri.traveltime.profile import REACH_TO_BOTTOM, fitted_start
from distwri.traveltime.residuals import typical
from distwri.traveltime.scales import LEVELS, Scales, is_uniform
from distwri.traveltime.well_term import mistie

# True models miss band-limited first breaks by this much, so a closer fit is not a better model.
GOOD_MISFIT = 0.25  # periods
GOOD_SHARE = 0.03  # of the time that the rays spend in free nodes, and of a well's velocity
MOST_LATE = 0.15  # share of picks over half a period late, which may be on later arrivals
MOST_EARLY = 0.02  # share of picks over a period early, which a missing fast body would cause
SHORTEST_PART = 6  # one ray in so many counts as short
DISTINCT_LENGTHS = 1.5  # the ratio that two groups of rays need, to extrapolate from them

FLAT = 1.15  # the velocity at the rays' usual depth over that at the top, below which few dive
FAR_BETTER = 0.75  # of the start's misfit, below which a fitted profile takes its place
TREND_STEPS = 6
TOP_SHARE = 0.05  # the shallowest free nodes, which stand for the top
FIRST_EXPONENT, LEAST_EXPONENT = 0.5, 0.1  # b in the trend
LARGEST_UPDATE = 0.5  # of log a or b in one step
REACH_TO_BEND = 10  # the long offsets over the rays' usual depth
REACH_TO_SMOOTHING = 50  # the long offsets over the length by which the top is smoothed


def is_good(predict: Predictor, start: Prediction, scales: Scales) -> bool:
    """Whether the start predicts the picks about as well as ray theory can, and meets the wells."""
    picks, shortest_wavelength = predict.picks, 2 * np.pi * scales.smoothing(LEVELS)
    if mistie(predict.model, start.velocity, shortest_wavelength) > GOOD_SHARE:
        return False
    if is_uniform(start.velocity.ravel()[predict.free]):
        # It holds nothing that could be lost, so it stays only if the picks can tell no better.
        return bool(start.misfit < np.median(picks.uncertainties[picks.fitted]))
    values, count = start.residuals.values, picks.fitted.sum()
    if picks.delayed:
        values = values - _intercept(start.exposure[picks.fitted], values[picks.fitted])
    early = picks.fitted & (values < -picks.period)
    late = picks.fitted & (values > picks.period / 2)
    if early.sum() > MOST_EARLY * count or late.sum() > MOST_LATE * count:
        return False
    limit = min(GOOD_MISFIT * picks.period, GOOD_SHARE * start.exposure[picks.fitted].mean())
    return bool(typical(picks, values, picks.fitted & ~late) < limit)


def _intercept(exposure: Reals, residuals: Reals) -> float:
    """The shortest rays' residual, carried back to no length: error that the delay has hidden."""
    nearest = np.array_split(np.argsort(exposure)[: max(2, len(exposure) // SHORTEST_PART)], 2)
    if not len(nearest[1]):
        return 0.0
    short, longer = (np.median(exposure[members]) for members in nearest)
    first, second = (np.median(residuals[members]) for members in nearest)
    if longer <= DISTINCT_LENGTHS * short:
        return 0.0
    return float(first - short * (second - first) / (longer - short))


def first_model(predict: Predictor, scales: Scales) -> Reals:
    """The model that the tomography sets out from.

    That is the start; or, if it is flat under a surface survey, the start times a fitted trend in
    depth. Rays do not dive in a flat model, so no gradient would tell of the faster rock below.
    A uniform start is taken to be no more than a guess, and is replaced. So is one that misses
    undelayed picks by far more than a mere profile does.
    """
    model, picks = predict.model, predict.picks
    if is_uniform(model.values[model.free]):
        return fitted_start(predict, scales, _burial(model, scales) if scales.from_above else None)
    if not scales.from_above:
        return model.values
    depths = _burial(model, scales)
    if not picks.delayed:  # then the picks fix the top too, and a profile is well determined
        profile = fitted_start(predict, scales, depths)
        below_the_rays = depths > scales.reach / REACH_TO_BOTTOM
        profile = np.where(below_the_rays, np.maximum(profile, model.values), profile)
        if predict(profile).misfit < FAR_BETTER * predict(model.values).misfit:
            return profile
    bend = scales.reach / REACH_TO_BEND
    if _is_flat(model, depths, bend):
        return _with_trend(predict, depths, bend, scales.reach / REACH_TO_BOTTOM)
    return model.values


def _is_flat(model: Model, depths: Reals, bend: float) -> bool:
    """Whether the velocity about the rays' usual depth, `bend`, is hardly above that at the top."""
    top = model.free & (depths <= np.quantile(depths[model.free], TOP_SHARE))
    deep = model.free & (depths >= min(bend, np.median(depths[model.free]))) & (depths <= 2 * bend)
    return bool(deep.any() and model.values[deep].mean() <= FLAT * model.values[top].mean())


def _with_trend(predict: Predictor, depths: Reals, bend: float, bottom: float) -> Reals:
    """The start times a (1 + depth / bend)^b down to `bottom`, with a and b fitted to the picks."""
    model, picks = predict.model, predict.picks
    rise = np.log1p(np.minimum(depths, bottom) / bend).ravel()
    shapes = np.array([np.ones(rise.size), -rise])
    best = predict(model.values)
    terms = FIRST_EXPONENT * np.array([np.log(2), 1])  # −log a and b; no change at the bend
    for _ in range(TREND_STEPS):
        now = predict(predict.changed(model.values, terms @ shapes))
        best = min(best, now, key=lambda prediction: prediction.misfit)
        changes = np.where(predict.free, shapes / now.velocity.ravel(), 0)
        slopes = [now.rays.times(predict.to_marching(change))[1] for change in changes]
        if now.residuals.delay_is_free:
            slopes.append(np.ones_like(now.times))
        matrix = np.column_stack([slope[picks.fitted] for slope in slopes])
        values = now.residuals.values[picks.fitted]
        roots = 1 / np.hypot(2 * now.residuals.errors[picks.fitted], values)
        update = np.linalg.lstsq(roots[:, None] * matrix, roots * values)[0][:2]
        terms += update / max(1, np.abs(update).max() / LARGEST_UPDATE)
        terms[1] = max(terms[1], LEAST_EXPONENT)
    return best.velocity


def _burial(model: Model, scales: Scales) -> Reals:
    """Each node's depth below the top of the free nodes, with that top smoothed."""
    if model.surface is not None and np.array_equal(model.free, ~model.air):
        return np.maximum(burial_of(model, nodes_of(model.grid)), 0)
    spacing = np.array(model.grid.spacing)
    columns = model.free.any(axis=0)
    cells = np.minimum(scales.reach / REACH_TO_SMOOTHING / spacing[1:], columns.shape)
    tops = ndimage.gaussian_filter(model.free.argmax(axis=0).astype(float), cells)
    tops /= np.maximum(ndimage.gaussian_filter(columns.astype(float), cells), 1e-9)
    return spacing[0] * np.maximum(np.indices(model.grid.shape)[0] - tops, 0)
