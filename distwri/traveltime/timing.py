"""Say what a fit has found out about the clocks."""

from collections.abc import Iterator

import numpy as np

from distwri.job.survey import Survey
from distwri.records.shot_names import shots_named
from distwri.traveltime.picks import Picks
from distwri.traveltime.tomography import Arrivals

# In periods.
NEGLIGIBLE = 0.2
WAVELET_LEAD, WAVELET_LAG = 1.5, 2.0  # where a wavelet's own phase may be picked


def timing_notes(survey: Survey, picks: Picks, fit: Arrivals, at_onsets: bool) -> Iterator[str]:
    lead, lag = (NEGLIGIBLE, NEGLIGIBLE) if at_onsets else (WAVELET_LEAD, WAVELET_LAG)
    if not -lead < fit.delay / picks.period < lag:
        text = f"The picks do not begin at zero; a common delay of {fit.delay:.3g} s was fitted."
        if survey.records is not None:
            stated = float(np.median(survey.records.delay))
            text += (
                " If the recorder's delay is wrong or missing, set about "
                f"delay = {stated - fit.delay:.3g} under [survey]."
            )
        if fit.delay > 0:
            text += " Slow ground that no receiver is near enough to show would look the same."
        yield text
    if len(shots := np.flatnonzero(fit.shot_delays)):
        remarks = (f"by {fit.shot_delays[shot]:+.3g} s" for shot in shots)
        named = shots_named(survey, shots, remarks)
        yield f"Shots that fired off time, counted from 0: {named}."
