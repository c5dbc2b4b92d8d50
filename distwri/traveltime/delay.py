"""What the nearest picks say of a delay that all picks share.

A free delay trades off against the velocity, so it is left out or limited where it can be.
"""

from dataclasses import replace

import numpy as np

from distwri.arrays import MEDIAN_TO_DEVIATION, Reals
from distwri.traveltime.picks import Picks

NEAREST_SHARE = 0.15  # of the picks, whose line of time against offset is carried back to the shot
LEAST_SPAN = 1.5  # of their offsets, the longest over the shortest
FEWEST = 10
EVEN = 0.25  # the shorter step between three groups' offsets, over the longer
CLEARLY = 3.0  # scatters about that line; the errors of near picks do not average out
BENT = 2.5  # times the change that a parabola in place of the line would make
NEGLIGIBLE = 0.1  # periods


def with_delay_settled(picks: Picks, at_onsets: bool) -> Picks:
    """Onsets have no delay, and a wavelet's phase none below zero, unless the picks show one."""
    shown = _clear_intercept(picks)
    if shown < 0:
        return picks
    return replace(picks, delayed=shown > 0 or not at_onsets, least_delay=0.0)


def _clear_intercept(picks: Picks) -> float:
    """The time that the nearest picks give a ray of no length; 0 if it may well be that."""
    away = picks.fitted_off_source
    if away.sum() < FEWEST:
        return 0.0
    pairs = np.column_stack([picks.offsets[away], picks.times[away]])
    pairs = _nearest(pairs[np.argsort(pairs[:, 0], kind="stable")])
    offsets, times = _thirds(pairs)
    if offsets[2] <= offsets[0]:
        return 0.0
    slope = (times[2] - times[0]) / (offsets[2] - offsets[0])
    intercepts = pairs[:, 1] - slope * pairs[:, 0]
    intercept = float(np.median(intercepts))
    scatter = MEDIAN_TO_DEVIATION * np.median(np.abs(intercepts - intercept))
    # Over a strong gradient the times bend, and a line through them misses zero by that alone.
    bend = abs(times[1] - times[0] - slope * (offsets[1] - offsets[0]))
    leverage = offsets[1] / (offsets[2] - offsets[0])
    doubts = (
        CLEARLY * scatter * max(1.0, leverage / np.sqrt(len(pairs))),
        BENT * bend * (2 * leverage) ** 2,
        NEGLIGIBLE * picks.period,
    )
    return intercept if abs(intercept) > max(doubts) else 0.0


def _nearest(pairs: Reals) -> Reals:
    """The first of these sorted offsets and times, enough to lie at three distinct offsets."""
    spanning = int(np.searchsorted(pairs[:, 0], LEAST_SPAN * pairs[0, 0]))
    count = max(FEWEST, round(NEAREST_SHARE * len(pairs)), spanning)
    while count < len(pairs):
        steps = np.diff(_thirds(pairs[:count])[0])
        if steps.min() > EVEN * steps.max():
            break
        count += count // 4
    return pairs[:count]


def _thirds(pairs: Reals) -> Reals:
    """The median offsets and the median times of three groups."""
    return np.transpose([np.median(third, axis=0) for third in np.array_split(pairs, 3)])
