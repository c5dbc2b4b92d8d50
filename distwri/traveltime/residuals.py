"""What is left of the picks after a prediction: delays, robust weights and misfits."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import MEDIAN_TO_DEVIATION, Flags, Reals
from distwri.traveltime.picks import Picks

ERROR_FLOOR = 0.02  # periods: no pick is better
RAY_ERROR = 0.2  # periods: the sharpest first break may miss the ray's time by this much
OUTLIER = 0.25  # periods: a residual beyond this counts less and less in the misfit
CLASSES = 8  # of path length, each with a scatter of its own
FEWEST_IN_A_CLASS = 30
# In scatters. A weak first arrival is often missed for a later one, but seldom made up.
EARLY_WIDTH, LATE_WIDTH = 3.0, 1.5
NEIGHBOURS = 6  # shots with which each is compared
COMPARISONS = 3  # each without the misfires of the last, since a trigger may drift for some shots
CLEARLY = 5.0  # scatters by which a shot must differ from its neighbours to have misfired
SMALLEST_MISFIRE = 0.15  # periods
# Picks that count from the shot are taken at their word for longer: slow ground looks much alike.
SMALLEST_UNDELAYED_MISFIRE = 0.5  # periods
SHOWN_AT_THE_SOURCE = 0.75  # of it, by most of the shot's nearest picks
SLOW_GROUND = 0.05  # of those picks' time, which the ground around one shot may well add
FEWEST_IN_A_SHOT = 3  # picks, to tell a misfire by
DELAY_ROUNDS = 8  # of reweighting
MISFIRE_ROUNDS = (2, 5)  # among those, in which the shots' own delays are found anew
CAUCHY_ROUNDS = 50  # of reweighting; the derivative is exact only at the best delays
SETTLED = 1e-13  # a shift of them, in outliers' widths, that is mere round-off


@dataclass(frozen=True, eq=False)
class Residuals:
    """Picks minus predictions and delays, as (shots, channels), with zeros where there is none."""

    values: Reals
    delay: float
    shot_delays: Reals
    errors: Reals  # the size that a residual is expected to have, in seconds
    delay_is_free: bool  # it was fitted, and is not held at its limit

    @property
    def weights(self) -> Reals:
        """The slope of `loss` over twice the residual."""
        squared = (self.values / self.errors) ** 2
        early = 1 / np.sqrt(1 + squared / EARLY_WIDTH**2)
        return np.where(self.values < 0, early, 1 / (1 + squared / LATE_WIDTH**2))

    def loss(self, values: Reals) -> Reals:
        """The square of small residuals; then Huber's for early picks, Cauchy's for late ones."""
        early, late = (EARLY_WIDTH * self.errors) ** 2, (LATE_WIDTH * self.errors) ** 2
        huber = 2 * early * (np.sqrt(1 + values**2 / early) - 1)
        return np.where(values < 0, huber, late * np.log1p(values**2 / late))


def residuals_of(picks: Picks, times: Reals, exposure: Reals) -> Residuals:
    """Fit the delays to the picks that are not held out.

    `exposure` is the time that each ray spends in nodes that are free. A wrong model harms the
    rays with little of it least, so these show the delays best.
    """
    fitted, floor = picks.fitted, _pick_errors(picks)
    raw = np.where(picks.picked, picks.times - times, 0)
    exposure = np.where(picks.picked, exposure, 0)
    count = int(np.clip(fitted.sum() // FEWEST_IN_A_CLASS, 1, CLASSES))
    classes = np.array_split(np.argsort(exposure[fitted], kind="stable"), count)
    lengths = [exposure[fitted][members].mean() for members in classes]
    delay = float(np.median(raw[fitted][classes[0]])) if picks.delayed else 0.0
    delay, shot_delays = max(delay, picks.least_delay), np.zeros(len(raw))
    for turn in range(DELAY_ROUNDS):
        values = raw - delay - shot_delays[:, None]
        sizes = np.abs(values[fitted])
        scatters = [MEDIAN_TO_DEVIATION * np.median(sizes[members]) for members in classes]
        errors = np.hypot(floor, np.interp(exposure, lengths, np.maximum.accumulate(scatters)))
        if turn in MISFIRE_ROUNDS:
            shot_delays = _misfires(picks, raw - delay, errors)
            values = raw - delay - shot_delays[:, None]
        if picks.delayed:
            cauchy = 1 / (errors**2 + (values / 2) ** 2)  # two errors wide
            delay += float(np.average(values, weights=np.where(fitted, cauchy, 0)))
            delay = max(delay, picks.least_delay)
    values = np.where(picks.picked, raw - delay - shot_delays[:, None], 0)
    is_free = picks.delayed and delay > picks.least_delay
    return Residuals(values, delay, shot_delays, errors, is_free)


def _pick_errors(picks: Picks) -> Reals:
    return np.hypot(np.where(picks.picked, picks.uncertainties, 0), ERROR_FLOOR * picks.period)


def typical(picks: Picks, values: Reals, chosen: Flags) -> float:
    """The root mean square of small residuals; outliers count by their logarithm. NaN for none."""
    if not chosen.any():
        return np.nan
    width = OUTLIER * picks.period
    return float(width * np.sqrt(np.expm1(np.log1p((values[chosen] / width) ** 2).mean())))


def cauchy_objective(picks: Picks, residuals: Residuals) -> tuple[float, Reals]:
    """The mean of ½ log(1 + r²/c²) at the best delays, and its derivative by the predictions."""
    width, count = OUTLIER * picks.period, picks.fitted.sum()
    ratios = np.where(picks.fitted, residuals.values / width, 0)
    presence = picks.fitted.astype(float)  # 1 for a fitted pick, else 0
    misfired = residuals.shot_delays != 0
    groups = np.where(misfired, np.cumsum(misfired), 0)  # all other shots share delay 0
    for _ in range(CAUCHY_ROUNDS):
        weights = presence / (1 + ratios**2)
        sums = np.bincount(groups, (weights * ratios).sum(axis=1))[groups]
        shifts = sums / np.bincount(groups, weights.sum(axis=1))[groups]
        ratios -= np.where(misfired | residuals.delay_is_free, shifts, 0)[:, None] * presence
        if np.abs(shifts[misfired | residuals.delay_is_free]).max(initial=0) < SETTLED:
            break
    value = np.log1p(ratios**2).sum() / (2 * count)
    return float(value), -ratios / (1 + ratios**2) / (width * count)


def _misfires(picks: Picks, values: Reals, errors: Reals) -> Reals:
    """The delay of each shot whose picks all differ from its neighbours' by much the same time."""
    delays = np.zeros(len(values))
    shots = np.flatnonzero(picks.fitted.sum(axis=1) >= FEWEST_IN_A_SHOT)
    if len(shots) <= NEIGHBOURS:
        return delays
    values, weights = values[shots], np.where(picks.fitted, 1 / errors**2, 0)[shots]
    middles = _weighted_medians(values, weights)
    spreads = _weighted_medians(np.abs(values - middles[:, None]), weights)
    sources = picks.sources[shots]
    _, nearest = KDTree(sources).query(sources, NEIGHBOURS + 1)
    steps = np.abs(middles - middles[nearest[:, 1]])  # each holds the scatter of two shots
    usual = MEDIAN_TO_DEVIATION * np.median(steps) / np.sqrt(2)
    limit = np.maximum(max(CLEARLY * usual, SMALLEST_MISFIRE * picks.period), spreads)
    misfired = np.zeros(len(shots), bool)
    for _ in range(COMPARISONS):
        if (~misfired).sum() <= NEIGHBOURS:
            break
        _, nearest = KDTree(sources[~misfired]).query(sources, NEIGHBOURS + 1)
        jumps = middles - np.median(middles[~misfired][nearest], axis=1)
        misfired = np.abs(jumps) > limit
    if not picks.delayed:
        offsets = np.where(picks.fitted, picks.offsets, np.inf)[shots]
        closest = np.argpartition(offsets, FEWEST_IN_A_SHOT - 1, axis=1)[:, :FEWEST_IN_A_SHOT]
        shown, picked = (
            np.median(np.take_along_axis(each, closest, axis=1), axis=1)
            for each in (values, picks.times[shots])
        )
        misfired &= shown * jumps > SHOWN_AT_THE_SOURCE * jumps**2
        misfired &= np.abs(jumps) > SLOW_GROUND * (picked - shown)
        misfired &= np.abs(jumps) > SMALLEST_UNDELAYED_MISFIRE * picks.period
    delays[shots] = np.where(misfired, jumps, 0)
    return delays


def _weighted_medians(rows: Reals, weights: Reals) -> Reals:
    """NumPy's own go through the rows one by one."""
    order, each = np.argsort(rows, axis=1), np.arange(len(rows))
    sums = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    return rows[each, order[each, np.argmax(sums >= sums[:, -1:] / 2, axis=1)]]


def trust_of(picks: Picks) -> Reals:
    """Each pick's weight before its residual is known; they sum to one."""
    variances = _pick_errors(picks) ** 2 + (RAY_ERROR * picks.period) ** 2
    trust = np.where(picks.fitted, 1 / variances, 0)
    return trust / trust.sum()
