"""What the nearest picks say of a delay that all picks share.

A free delay trades off against the velocity, so it is left out or limited where it can be.
"""

from dataclasses import replace

import numpy as np

from distwri.arrays import MEDIAN_TO_DEVIATION
from distwri.traveltime.picks import Picks

NEAREST_SHARE = 0.15  # of the picks, whose line of time against offset is carried back to the shot
LEAST_SPAN = 1.5  # of their offsets, the longest over the shortest
FEWEST = 10
CLEARLY = 3.0  # scatters about that line; the errors of near picks do not average out
NEGLIGIBLE = 0.2  # periods


def with_delay_settled(picks: Picks, at_onsets: bool) -> Picks:
    """Onsets have no delay, and a wavelet's phase none below zero, unless the picks show one."""
    shown = _clear_intercept(picks)
    if shown < 0:
        return picks
    return replace(picks, delayed=shown > 0 or not at_onsets, least_delay=0.0)


def _clear_intercept(picks: Picks) -> float:
    """The time that the nearest picks give a ray of no length; 0 if it may well be that."""
    away = picks.fitted & (picks.offsets > 0)
    if away.sum() < FEWEST:
        return 0.0
    pairs = np.column_stack([picks.offsets[away], picks.times[away]])
    pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
    spanning = np.searchsorted(pairs[:, 0], LEAST_SPAN * pairs[0, 0])
    pairs = pairs[: max(FEWEST, round(NEAREST_SHARE * len(pairs)), spanning)]
    (short, early), (longer, later) = (np.median(half, axis=0) for half in np.array_split(pairs, 2))
    if longer <= short:
        return 0.0
    intercepts = pairs[:, 1] - pairs[:, 0] * (later - early) / (longer - short)
    intercept = float(np.median(intercepts))
    scatter = MEDIAN_TO_DEVIATION * np.median(np.abs(intercepts - intercept))
    leverage = max(1.0, short / (longer - short) / np.sqrt(len(pairs)))
    is_clear = abs(intercept) > max(CLEARLY * scatter * leverage, NEGLIGIBLE * picks.period)
    return intercept if is_clear else 0.0
