"""Choose what marks a first arrival in these records: a main lobe, an onset, or a wavelet."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.records.detection import Detections
from distwri.records.first_breaks import STRONG, borne_out, first_breaks
from distwri.records.main_lobes import ZERO_PHASE, has_zero_phase, main_lobes
from distwri.records.onsets import SPARE, are_soon, begins_at_the_source, latest_onsets, onset_picks
from distwri.records.whitened import WhitenedRecords

ONSET_SHARE = 0.75  # of the matched picks; where fewer onsets are found, the arrivals are emergent
LOBE_ERROR = 0.2  # periods, of a lobe that is as high as the noise


@dataclass(frozen=True, eq=False)
class Picked:
    """(K, L) seconds, with NaN where there is no pick.

    Attributes:
        at_onsets: they count from the shot, and not from a phase of its wavelet.
        seen: where the waves begin, if that may be ahead of the picks.
    """

    times: Reals
    errors: Reals
    at_onsets: bool
    seen: Detections | None = None
    notes: tuple[str, ...] = ()


def automatic_picks(
    whitened: WhitenedRecords,
    live: Flags,
    unwanted: Flags,
    seen: Detections,
    earliest: Reals,
    slowest: float,
    gain_controlled: bool,
) -> Picked:
    offsets, period = whitened.patches.survey.offsets, whitened.period
    if has_zero_phase(whitened, live, seen.levels, earliest):
        times, heights = main_lobes(whitened, live, seen.levels, earliest)
        errors = LOBE_ERROR * period / heights
        kept = borne_out(whitened, times, errors, heights > STRONG, live, slowest)
        return Picked(*kept, True, seen, (ZERO_PHASE,))
    matched = Picked(*first_breaks(whitened, seen.times, seen.levels, slowest), False, seen)
    count = np.isfinite(matched.times).sum()
    # After a gain control the noise is too loud for a detection, but falls silent before a wave.
    is_sure, latest = gain_controlled, offsets / slowest + SPARE * period
    if not gain_controlled:
        if not (live.any() and begins_at_the_source(offsets[live | unwanted])):
            return matched
        is_sure = are_soon(offsets, seen.times, period)
        if not is_sure and count > live.sum() / 2:  # with fewer, the detections may be noise
            return matched
        if np.isfinite(seen.times).any():
            latest = latest_onsets(offsets, seen.times, period)
    onsets = Picked(*onset_picks(whitened, live, earliest, latest, slowest), True)
    is_short = is_sure or are_soon(offsets, onsets.times, period)
    return onsets if is_short and np.isfinite(onsets.times).sum() > ONSET_SHARE * count else matched
