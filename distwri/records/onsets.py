"""Pick the onset itself, on spreads that are only a few periods long.

There the wavelet widens from trace to trace by much of the travel time, so no one wavelet times
them all, and too little is recorded ahead of it to learn the noise from.
"""

from dataclasses import replace

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.job.survey import Survey
from distwri.records.first_breaks import LEAST_ERROR, chosen, odd_polarities
from distwri.records.fronts import best_front, leaps_in, tree_of
from distwri.records.kinks import KINKS, Kinks, kinks_of
from distwri.records.neighbours import has_company, predicted_times
from distwri.records.patches import Patch, Patches
from distwri.records.whitened import WhitenedRecords, samples_before, starts_of

CLEAR, VISIBLE = np.log(8.0), np.log(3.0)  # contrasts; noise alone seldom reaches the first
SUFFICIENT = np.log(30.0)  # a sharper kink is no likelier to be the first
ODD_POLARITY = 2.5  # in contrast: what it costs a kink to go against its channel's polarity
NEIGHBOURS = 5  # few, since the times curve strongly near a source
TOLERANCE = 0.2  # periods from the neighbours' time
LATEST = 2.0  # times what the detections lead one to expect, beyond which nothing is sought
RISES_IN_A_PERIOD = 3.5  # a swing from rest takes a little longer than a sine's quarter
SHORTEST_PERIOD = 0.25  # of the records'
LEAD = 0.075  # rise times from a swing's start to its flank's: 0 for a sine, 0.15 for its square
ROUNDS, SAME_PERIOD = 4, 0.1  # of picking and measuring the period, until it changes by less
SHORT_SPREAD = 5.0  # periods, within which the median arrival comes
NEAR_QUANTILE, NEAR = 0.05, 0.25  # so many offsets are under this share of the median


def is_short_spread(survey: Survey, detections: Reals, clipped: Flags, period: float) -> bool:
    """Whether the receivers begin at the source, and end a few periods from it.

    The nearest traces are often clipped, and then have no detection.
    """
    found = np.isfinite(detections)
    if not found.any():
        return False
    near, usual = np.quantile(survey.offsets[found | clipped], [NEAR_QUANTILE, 0.5])
    return bool(near < NEAR * usual and np.median(detections[found]) < SHORT_SPREAD * period)


def onset_picks(
    whitened: WhitenedRecords,
    live: Flags,
    earliest: Reals,
    detections: Reals,
    slowest: float,
) -> tuple[Reals, Reals]:
    """(K, L) times and standard errors, with NaN where no onset is trusted.

    The records' period may be the ground roll's, so that of the first swings takes its place.
    """
    found, period, survey = np.isfinite(detections), whitened.period, whitened.patches.survey
    stretch = np.maximum(survey.offsets / np.median(survey.offsets[found]), 1)
    latest = LATEST * (np.median(detections[found]) * stretch + period)
    for _ in range(ROUNDS):
        kinks = _all_kinks(replace(whitened, period=period), live, earliest, latest)
        picks, errors, rises = _picks_among(
            whitened.patches, kinks, whitened.records.channels, period, slowest
        )
        if not np.isfinite(picks).any():
            break
        rise = float(np.median(rises[np.isfinite(picks)]))
        picks -= LEAD * rise
        own = max(RISES_IN_A_PERIOD * rise, SHORTEST_PERIOD * whitened.period)
        if abs(np.log(own / period)) < SAME_PERIOD:
            break
        period = own
    return picks, errors


def _picks_among(
    patches: Patches, kinks: Kinks, channels: Array | None, period: float, slowest: float
) -> tuple[Reals, Reals, Reals]:
    """The picks, their errors, and the rise times of their swings."""
    live, merits = np.isfinite(kinks.contrasts[..., 0]), np.minimum(kinks.contrasts, SUFFICIENT)
    choice, _ = _tracked(patches, live, kinks.times / period, merits)
    clear = chosen(kinks.contrasts, choice) > CLEAR
    votes = np.where(clear, chosen(kinks.signs, choice), 0)
    latest = np.where(clear, chosen(kinks.times, choice) + TOLERANCE * period, np.inf)
    odd = odd_polarities(patches.survey, votes, channels)
    odd = np.where(kinks.signs > 0, odd[..., :1], odd[..., 1:])
    choice, leaps = _tracked(patches, live, kinks.times / period, merits - ODD_POLARITY * odd)

    picks, contrasts = chosen(kinks.times, choice), chosen(kinks.contrasts, choice)
    likely = (contrasts > VISIBLE) & ~leaps & ~chosen(odd, choice)
    # Beside the source the first swing may go the other way, so a faint kink behind it is no onset.
    likely &= (contrasts > CLEAR) | (picks < latest)
    trusted = has_company(patches, contrasts > CLEAR, live, likely)
    errors = period * np.maximum(np.exp(-contrasts) / 2, LEAST_ERROR)
    if trusted.any():
        expected, scatter = predicted_times(patches, picks, trusted, slowest, NEIGHBOURS)
        trusted &= np.abs(picks - expected) < TOLERANCE * period + scatter
        errors = np.hypot(errors, scatter)
    picks[~trusted] = errors[~trusted] = np.nan
    return picks, errors, chosen(kinks.rises, choice)


def _all_kinks(whitened: WhitenedRecords, live: Flags, earliest: Reals, latest: Reals) -> Kinks:
    """With times in seconds from the shot."""
    records, interval = whitened.records, whitened.records.sample_interval
    first, last = samples_before(records, earliest), samples_before(records, latest)
    places, signs, rises = np.zeros((3, *live.shape, KINKS))
    contrasts = np.full(places.shape, -np.inf)
    for at, found in whitened.measure(kinks_of, live, first, last):
        places[at], contrasts[at] = found.times, found.contrasts
        signs[at], rises[at] = found.signs, found.rises
    times = starts_of(records)[..., None] + interval * places
    return Kinks(times, contrasts, signs, interval * rises)


def _tracked(patches: Patches, live: Flags, times: Reals, merits: Reals) -> tuple[Array, Flags]:
    """(K, L): each trace's kink on its shot's best front, and whether the front leaps to it."""
    both = patches.apply(_fronts, live, times, merits)
    return both[..., 0], both[..., 1] > 0


def _fronts(patch: Patch, live: Flags, times: Reals, merits: Reals) -> Array:
    receivers = np.broadcast_to(patch.receivers, (*live.shape, patch.sources.shape[1]))
    choice, leaps = np.zeros((2, *live.shape), int)
    for shot, offsets in zip(np.flatnonzero(patch.own), patch.offsets[patch.own], strict=True):
        rows = np.flatnonzero(live[shot])
        rows = rows[np.argsort(offsets[rows], kind="stable")]
        if len(rows):
            tree, at = tree_of(receivers[shot, rows], offsets[rows]), (shot, rows)
            choice[at] = best_front(tree, times[at], merits[at])
            leaps[at] = leaps_in(tree, chosen(times[at], choice[at]))
    return np.stack([choice, leaps], axis=-1)[patch.own]
