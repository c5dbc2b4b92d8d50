"""Pick the onset itself, on spreads that are only a few periods long.

There the wavelet widens from trace to trace by much of the travel time, so no one wavelet times
them all, and too little is recorded ahead of it to learn the noise's spectrum from.
"""

from dataclasses import fields, replace
from functools import partial

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.records.flanks import FLANKS, Flanks, flanks_of
from distwri.records.possible import intercept
from distwri.records.time_terms import curve_through
from distwri.records.tracking import Tracker
from distwri.records.whitened import WhitenedRecords, samples_before, starts_of

LATEST, SPARE = 2.0, 5.0  # times what the detections lead one to expect, and periods on top
RISES_IN_A_PERIOD = 3.5  # a swing from rest takes a little longer than a sine's quarter
SHORTEST_PERIOD = 0.25  # of the records'
ROUNDS, SAME_PERIOD = 4, 0.1  # of picking and measuring the period, until it changes by less
FAINT = 0.1  # of the usual first swing at an offset: a hammer's touch ahead of its blow is less
FIRST_FAINT = 0.05  # until that is known: about a swing of 1% of the trace's peak
REPICKS = 3
SHORT_SPREAD = 5.0  # periods, within which the median arrival comes
NEAR_QUANTILE, NEAR = 0.05, 0.25  # so many offsets are under this share of the median


def begins_at_the_source(offsets: Reals) -> bool:
    near, usual = np.quantile(offsets, [NEAR_QUANTILE, 0.5])
    return bool(near < NEAR * usual)


def are_soon(offsets: Reals, times: Reals, period: float) -> bool:
    """Whether most of the (K, L) arrivals come within a few periods, beside any common delay."""
    delay = max(intercept(offsets, times), 0)
    return bool(np.isfinite(times).any() and np.nanmedian(times) - delay < SHORT_SPREAD * period)


def latest_onsets(offsets: Reals, detections: Reals, period: float) -> Reals:
    """(K, L) times beyond which nothing is sought."""
    found = np.isfinite(detections)
    stretch = np.maximum(offsets / np.median(offsets[found]), 1)
    return LATEST * max(np.median(detections[found]), period) * stretch + SPARE * period


def onset_picks(
    whitened: WhitenedRecords, live: Flags, earliest: Reals, latest: Reals, slowest: float
) -> tuple[Reals, Reals]:
    """(K, L) times and standard errors, with NaN where no onset is trusted.

    The records' period may be the ground roll's, so that of the first swings takes its place.
    """
    period, faint, shown = whitened.period, np.full(live.shape, FIRST_FAINT), 0.0
    for turn in range(ROUNDS):
        flanks = _all_flanks(
            replace(whitened, period=period), live, (earliest, latest), faint, shown
        )
        tracker = Tracker(whitened.patches, flanks, period, slowest)
        front = tracker.first_front()
        if not front.trusted.any():
            break
        rise = float(np.median(front.of(flanks.rises)[front.trusted]))
        own = max(RISES_IN_A_PERIOD * rise, SHORTEST_PERIOD * whitened.period)
        if turn and abs(np.log(own / period)) < SAME_PERIOD:
            break
        shares = np.log(np.where(front.trusted, front.of(flanks.shares), 1))
        usual = curve_through(whitened.patches.survey.offsets, shares, front.trusted)
        period, faint = own, FAINT * np.exp(np.minimum(usual, shares.max()))
        # One share for all, or the picks would drift late as the first swing fades.
        shown = float(np.median(front.of(flanks.shown)[front.trusted]))
    for _ in range(REPICKS):
        front = tracker.near_the_model(front) if front.trusted.any() else front
    return tracker.picks_on(front)


def _all_flanks(
    whitened: WhitenedRecords, live: Flags, span: tuple[Reals, Reals], faint: Reals, shown: float
) -> Flanks:
    """With times in seconds from the shot."""
    records = whitened.records
    first, last = (samples_before(records, times) for times in span)
    values = np.zeros((len(fields(Flanks)), *live.shape, FLANKS), np.float32)
    values[-1] = -np.inf
    for (shot, rows), found in whitened.measure(
        partial(flanks_of, shown=shown), live, first, last, faint
    ):
        values[:, shot, rows] = found
    times = starts_of(records)[..., None] + records.sample_interval * values[0].astype(float)
    return Flanks(times, records.sample_interval * values[1], *values[2:])
