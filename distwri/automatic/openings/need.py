"""Whether a start needs an opening."""

import numpy as np

from distwri.automatic.openings.coarse import slopes_misfit
from distwri.inversion.comparison import Comparison
from distwri.inversion.experiments import spread_of
from distwri.job.job import Job

# As shares of what predicting nothing gives. The direct wave through known water can hide a
# skipped cycle from the first, but not from the second.
_WAVEFORMS, _SLOPES = 0.25, 0.04


def start_fits(job: Job, frequency: float, comparison: Comparison) -> bool:
    """`comparison` holds the start against the data of that one frequency."""
    if not comparison.fitted_misfit < _WAVEFORMS:
        return False
    spread = spread_of(job)
    observed, predicted = (
        np.nan_to_num(spread.widen(comparison.weights[0] * values[0])).T
        for values in (comparison.data, comparison.responses)
    )
    misfit = slopes_misfit(job, frequency, spread.points, observed)
    return bool(2 * misfit.evaluate(predicted, observed)[0].sum() < _SLOPES)
