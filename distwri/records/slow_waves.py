"""How fast the bulk of the records' energy travels, beside the first arrivals."""

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.job.survey import Survey
from distwri.physics.spacing import spread_over
from distwri.records.inspection import Inspection, records_of

_MOST_SHOTS = 12
_FEWEST_TRACES = 24
_CLEAR = 1.0  # the energy of a trace's waves over that of its noise, from which it counts


def travel_speeds(
    survey: Survey, inspection: Inspection, live: Flags
) -> tuple[float, float] | None:
    """In m/s, of the first arrivals and of the middle of the energy; None if the traces are few.

    Both are slopes, so no delay of the source matters. They come from the nearer half of the
    traces, since a slow wave may reach the others only after the record's end.
    """
    shots = spread_over(len(live), _MOST_SHOTS)
    middles = np.array([middle_times(survey, inspection, int(shot)) for shot in shots])
    known = live[shots] & np.isfinite(middles)
    if known.sum() < _FEWEST_TRACES:
        return None
    rows = np.column_stack([survey.offsets[shots][known], inspection.onsets[shots][known]])
    rows = np.column_stack([rows, middles[known]])[np.argsort(rows[:, 0])]
    nearest, near = (np.median(each, axis=0) for each in np.array_split(rows, 4)[:2])
    distance, first, middle = near - nearest
    return (distance / first, distance / middle) if min(distance, first, middle) > 0 else None


def middle_times(survey: Survey, inspection: Inspection, shot: int) -> Reals:
    """When half of each trace's energy has arrived; NaN where its noise would decide that."""
    records = records_of(survey)
    times, traces = records.times(shot), records.gather(shot)
    squares = (traces - traces.mean(axis=1, keepdims=True)) ** 2
    noise = inspection.noise_levels[shot, :, None] ** 2
    arrived = np.cumsum(squares - noise, axis=1)
    middles = np.take_along_axis(times, (arrived > arrived[:, -1:] / 2).argmax(1)[:, None], 1)
    return np.where(arrived[:, -1:] > _CLEAR * noise * times.shape[1], middles, np.nan)[:, 0]
