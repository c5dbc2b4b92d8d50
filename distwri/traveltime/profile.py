"""A start from the picks alone, for a job whose own is uniform and may be far off.

It is one velocity, or under a surface survey a profile in depth that never falls.
"""

import numpy as np
from scipy import optimize

from distwri.arrays import Reals
from distwri.traveltime.picks import Picks
from distwri.traveltime.prediction import Prediction, Predictor
from distwri.traveltime.scales import Scales

KNOTS = 9  # of the profile; their depths grow by a constant ratio
REACH_TO_BOTTOM = 3.0  # the long offsets over the depth to which rays dive
OFFSET_TO_DEPTH = 5.0  # a pick's offset over the depth whose velocity it is first taken to show
FASTEST_TURN = 4.0  # times a ray's mean velocity; a flatter run of picks is put down to noise
FIRST_CELLS = 3  # above the first knot; times through a thinner skin would depend on the solver
SHORT_QUANTILE = 0.02  # of the offsets
LEAST_RISE = 0.02  # of log velocity from knot to knot; rays would not dive below a flat stretch
STIFFNESS = 0.01  # the misfit, as a share of the times, that a unit kink in log velocity costs
STEPS = 12
LARGEST_UPDATE = 0.5  # of log velocity at a knot, in one step
STEP_LENGTHS = (1.0, 0.4, 0.15)


def fitted_start(predict: Predictor, scales: Scales, burial: Reals | None) -> Reals:
    """`burial` is each node's depth below the ground; None if the survey is not on one side."""
    picks, model = predict.picks, predict.model
    depths = np.zeros(1) if burial is None else _knots(picks, scales, model.grid.spacing[0])
    below = np.zeros(model.grid.size) if burial is None else burial.ravel()
    # The terms are the log velocity at the top, and its rise from each knot to the next.
    shapes = np.array([np.interp(below, depths, step) for step in np.tri(len(depths)).T])

    def predicted(terms: Reals) -> Prediction:
        return predict(predict.changed(model.values, np.log(model.values).ravel() - terms @ shapes))

    now = predicted(terms := _first_guess(picks, depths))
    for _ in range(STEPS):
        weights = _weights(picks, now)
        update = _update(predict, now, weights, terms, shapes)
        before = _objective(picks, now, weights, terms)
        for length in STEP_LENGTHS:
            trial = predicted(moved := terms + length * update)
            if _objective(picks, trial, weights, moved) < before:
                now, terms = trial, moved
                break
        else:
            break
    return now.velocity


def _knots(picks: Picks, scales: Scales, cell: float) -> Reals:
    short = np.quantile(picks.offsets[picks.fitted], SHORT_QUANTILE)
    bottom = scales.reach / REACH_TO_BOTTOM
    first = min(max(FIRST_CELLS * cell, short / OFFSET_TO_DEPTH), bottom / KNOTS)
    return np.append(0, np.geomspace(first, bottom, KNOTS - 1))


def _first_guess(picks: Picks, depths: Reals) -> Reals:
    """From the slope of time against offset, which is the slowness where the rays turn."""
    timed = picks.fitted_off_source
    pairs = np.column_stack([picks.offsets[timed], picks.times[timed]])
    groups = np.array_split(pairs[np.argsort(pairs[:, 0])], min(len(depths), len(pairs)))
    offsets, times = np.transpose([np.median(group, axis=0) for group in groups])
    means = np.maximum(times, picks.period / 4) / offsets  # the slowness along whole rays
    runs = np.diff(offsets)
    slopes = np.append(means[0], np.divide(np.diff(times), runs, means[1:].copy(), where=runs > 0))
    slopes = np.clip(slopes, means / FASTEST_TURN, means)
    slopes = optimize.isotonic_regression(slopes, increasing=False).x
    middles = offsets - np.append(offsets[0], runs) / 2
    logs = -np.log(np.interp(OFFSET_TO_DEPTH * depths, middles, slopes))
    return np.append(logs[0], np.maximum(np.diff(logs), 2 * LEAST_RISE))


def _weights(picks: Picks, now: Prediction) -> Reals:
    """Factors on the fitted picks' residuals, which make their squares a robust relative misfit."""
    residuals, fitted = now.residuals, picks.fitted
    weights = residuals.weights[fitted] / residuals.errors[fitted] ** 2
    return np.sqrt(weights / weights.sum()) / now.times[fitted].mean()


def _kinks(count: int) -> Reals:
    return STIFFNESS * np.diff(np.eye(count)[1:], axis=0)


def _objective(picks: Picks, now: Prediction, weights: Reals, terms: Reals) -> float:
    values = (picks.times - now.times)[picks.fitted]
    if picks.delayed:
        values = values - max(np.average(values, weights=weights**2), picks.least_delay)
    return float(np.sum((weights * values) ** 2) + np.sum((_kinks(len(terms)) @ terms) ** 2))


def _update(
    predict: Predictor, now: Prediction, weights: Reals, terms: Reals, shapes: Reals
) -> Reals:
    """A Gauss-Newton step that keeps the profile rising."""
    picks, kinks = predict.picks, _kinks(len(terms))
    changes = np.where(predict.free, -shapes / now.velocity.ravel(), 0)
    slopes = [now.rays.times(predict.to_marching(change))[1] for change in changes]
    table = np.column_stack([each[picks.fitted] for each in (*slopes, picks.times - now.times)])
    if now.residuals.delay_is_free:
        table -= np.average(table, axis=0, weights=weights**2)
    table = np.vstack([weights[:, None] * table, np.column_stack([kinks, -kinks @ terms])])
    table = np.asarray(np.linalg.qr(table, "r"))  # the same least squares, in a few rows
    lowest = np.append(-np.inf, LEAST_RISE - terms[1:])
    update = optimize.lsq_linear(table[:, :-1], table[:, -1], (lowest, np.inf), "bvls").x
    return update / max(1, np.abs(np.cumsum(update)).max() / LARGEST_UPDATE)
