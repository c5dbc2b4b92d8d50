"""Find when each trace first rises above its noise."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.records.filters import running_power
from distwri.records.levels import noise_levels
from distwri.records.neighbours import (
    has_company,
    latest_possible,
    predicted_times,
    slowest_shown,
)
from distwri.records.whitened import Gather, WhitenedRecords, samples_before, starts_of

# The power over one period that counts as an arrival, in units of the noise's.
ANYWHERE = 6.0  # noise alone passes it on few traces
WHERE_EXPECTED = 3.0
CLEAR_SWING = 3.0  # noise levels
SEARCHES = 2  # each may carry a fading arrival a few traces further
# In periods from the expected time to the start of a window.
EXPECTED_FROM, EXPECTED_UNTIL = -1.0, 0.5
BURST_LEAD = 2.0  # what comes so much earlier than on the neighbours is a burst of noise
LATE = 1.0  # and what comes so much later is another wave
LATE_SCATTERS = 3  # of the neighbours' times, which are allowed on top of that
RISE_WITHIN = 1.5  # periods from the start of the first loud window
RISE_SHARE = 0.6  # of the largest swing in that time: enough, where that swing is not clear


@dataclass(frozen=True, eq=False)
class Detections:
    """When waves were first seen, as (K, L) seconds.

    Attributes:
        times: on the trace itself; NaN where it shows nothing, or only a later arrival.
        nearby: what its neighbours lead one to expect.
        levels: the noise that they were seen against.
    """

    times: Reals
    nearby: Reals
    levels: Reals


def detect(
    whitened: WhitenedRecords,
    good: Flags,
    levels: Reals,
    earliest: Reals,
    slowest: float,
) -> Detections:
    """Detect each good trace's first arrival, no sooner than the (K, L) `earliest` times.

    Each trace is searched alone first, against the `levels` of its noise until then, and then more
    keenly where its neighbours have an arrival.
    """
    period, patches = whitened.period, whitened.patches
    times = _first_rises(whitened, good, levels, earliest)
    times[~has_company(patches, np.isfinite(times), good)] = np.nan
    expected = np.full(times.shape, np.nan)
    for search in range(SEARCHES):
        found = np.isfinite(times)
        if not found.any():
            break
        expected, scatter = predicted_times(patches, times, found, slowest)
        if search == 0:  # there is now more time to measure the noise in
            quiet_until = np.maximum(earliest, expected - BURST_LEAD * period - scatter)
            levels = noise_levels(whitened, good, quiet_until)
        # Where a weak arrival was missed, a whole run of neighbours may be on a later one.
        usual = np.abs(times - expected) < period / 2
        shown = slowest_shown(patches.survey.offsets, np.where(usual, times, np.nan), slowest)
        expected = np.minimum(expected, latest_possible(patches, times, usual, shown))
        expected = np.maximum(expected, earliest)
        starts = np.maximum(earliest, expected - BURST_LEAD * (scatter + period))
        times = _first_rises(whitened, good, levels, starts, expected)
        times[times > expected + LATE * period + LATE_SCATTERS * scatter] = np.nan
    times[~has_company(patches, np.isfinite(times), good)] = np.nan
    return Detections(times, expected, levels)


def _first_rises(
    whitened: WhitenedRecords,
    good: Flags,
    levels: Reals,
    starts: Reals,
    expected: Reals | None = None,
) -> Reals:
    """(K, L) times of the first clear swing after `starts`; NaN where a trace stays quiet."""
    records, rises = whitened.records, np.full(good.shape, np.nan)
    times = [starts] if expected is None else [starts, expected]
    samples = [samples_before(records, each) for each in times]
    for place, found in whitened.measure(_rises, good, levels, *samples):
        rises[place] = found
    return starts_of(records) + records.sample_interval * rises


def _rises(gather: Gather, levels: Reals, first: Array, centres: Array | None = None) -> Reals:
    """In samples, as are the `first` to look at and the `centres` of what is expected."""
    white, width = gather.white / levels[:, None], round(gather.cycle)
    index, thresholds = np.arange(white.shape[1]), np.full(white.shape, ANYWHERE)
    if centres is not None:
        lags = (index - centres[:, None]) / width
        thresholds[(lags > EXPECTED_FROM) & (lags < EXPECTED_UNTIL)] = WHERE_EXPECTED
    loud = (running_power(white, width) > thresholds) & (index >= first[:, None])
    opening = loud.argmax(axis=1)[:, None]
    # The window that first passes ends on the arrival, and noise may swing earlier in it.
    sizes = np.where(index >= opening, np.abs(white), 0)
    largest = np.max(sizes, axis=1, where=index < opening + RISE_WITHIN * width, initial=0)
    clear = np.minimum(RISE_SHARE * largest, CLEAR_SWING)
    return np.where(loud.any(axis=1), np.argmax(sizes >= clear[:, None], axis=1), np.nan)
