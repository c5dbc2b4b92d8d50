"""Whether picks count from the shot, or share a delay that must be fitted with the model.

A free delay trades off against the velocity near the stations, so it is left out where it can be.
"""

import numpy as np

from distwri.arrays import MEDIAN_TO_DEVIATION
from distwri.traveltime.picks import Picks

NEAREST_SHARE = 0.15  # of the picks, whose line of time against offset is carried back to the shot
FEWEST = 10
CLEARLY = 3.0  # scatters about that line; the errors of near picks do not average out
NEGLIGIBLE = 0.2  # periods
NEAR = 0.1  # of the mean offset: picks so close to the source can show that there is no delay


def has_delay(picks: Picks, presumed: bool) -> bool:
    """The presumption stands unless the nearest picks speak against it."""
    away = picks.fitted & (picks.offsets > 0)
    order = np.argsort(picks.offsets[away], kind="stable")
    nearest = order[: max(FEWEST, round(NEAREST_SHARE * len(order)))]
    offsets, times = picks.offsets[away][nearest], picks.times[away][nearest]
    if len(nearest) < FEWEST:
        return presumed
    (short, early), (longer, later) = (
        np.median(half, axis=0) for half in np.array_split(np.column_stack([offsets, times]), 2)
    )
    if longer <= short:
        return presumed
    intercepts = times - offsets * (later - early) / (longer - short)
    intercept = np.median(intercepts)
    scatter = MEDIAN_TO_DEVIATION * np.median(np.abs(intercepts - intercept))
    if presumed:
        is_near = offsets[0] < NEAR * picks.offsets[away].mean()
        return not (is_near and abs(intercept) < NEGLIGIBLE * picks.period)
    leverage = max(1.0, short / (longer - short) / np.sqrt(len(nearest)))
    return bool(abs(intercept) > max(CLEARLY * scatter * leverage, NEGLIGIBLE * picks.period))
