"""Find when each trace first rises above its noise."""

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.job.survey import Survey
from distwri.records.filters import running_power
from distwri.records.neighbours import predicted_times
from distwri.records.whitened import WhitenedRecords, samples_before, starts_of

# The power over one period that counts as an arrival, in units of the noise's. White noise passes
# the first about once in 3,000 periods, and the second once in 50.
ANYWHERE = 6.0
WHERE_EXPECTED = 3.5
REACH = 1.0  # periods ahead of the neighbours' time in which an arrival is expected
SEARCHES = 2  # each may carry a fading arrival a few traces further
REL = 0.0


def detect(
    survey: Survey,
    whitened: WhitenedRecords,
    good: Flags,
    levels: Reals,
    slowest: float,
    fastest: float,
) -> Reals:
    """(K, L) seconds, with NaN where nothing arrives between the possible times.

    Traces are searched alone first, and then more keenly where their neighbours have an arrival.
    """
    period = whitened.period
    earliest = survey.offsets / fastest - period  # a zero-phase wavelet starts ahead of its time
    times = _first_rises(whitened, good, levels, earliest, None)
    for _ in range(SEARCHES):
        found = np.isfinite(times)
        if not found.any():
            break
        expected, errors = predicted_times(survey, times, found, slowest)
        starts = np.maximum(earliest, expected - 3 * (errors + period))
        times = _first_rises(whitened, good, levels, starts, expected)
    return times


def _first_rises(
    whitened: WhitenedRecords, good: Flags, levels: Reals, starts: Reals, expected: Reals | None
) -> Reals:
    records, width = whitened.records, round(whitened.cycle)
    index = np.arange(records.shape[2])
    first = samples_before(records, starts)
    centres = None if expected is None else samples_before(records, expected)
    rises = np.full(good.shape, np.nan)
    for gather in whitened.gathers(good):
        white = gather.white / levels[gather.place][:, None]
        thresholds = np.full(white.shape, ANYWHERE)
        if centres is not None:
            ahead = (centres[gather.place][:, None] - index) / width
            thresholds[(ahead > -0.5) & (ahead < REACH + 0.5)] = WHERE_EXPECTED
        loud = (running_power(white, width) > thresholds) & (index >= first[gather.place][:, None])
        opening = loud.argmax(axis=1)[:, None]
        # The window that first passes ends on the arrival, and noise may swing earlier in it.
        sizes = np.abs(white) * (index >= opening)
        largest = np.max(sizes, axis=1, where=index < opening + 1.5 * width, initial=0)
        clear = np.maximum(np.minimum(0.6 * largest, 4.0), REL * largest)
        rise = np.argmax(sizes >= clear[:, None], axis=1)
        rises[gather.place] = np.where(loud.any(axis=1), rise, np.nan)
    return starts_of(records) + records.sample_interval * rises
