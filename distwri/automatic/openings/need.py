"""Whether a start needs an opening."""

import numpy as np

from distwri.automatic.openings.coarse import opening_job, slopes_misfit
from distwri.cluster.pool import Pool
from distwri.inversion.comparison import compare, with_gains
from distwri.inversion.dataset import Dataset
from distwri.inversion.experiments import spread_of
from distwri.job.job import Job
from distwri.job.model import squared_slowness
from distwri.job.settings import Step

# As shares of what predicting nothing gives. The direct wave through known water can hide a
# skipped cycle from the first, but not from the second.
_WAVEFORMS, _SLOPES = 0.25, 0.04
_WINDOW = 2.0  # wavelengths


def start_fits(dataset: Dataset, job: Job, pool: Pool) -> bool:
    """At the lowest frequency of a screened job, less its gains and wild traces."""
    assert job.inversion.schedule is not None
    frequency = min(job.inversion.schedule[0].frequencies)
    job = opening_job(job, Step(frequencies=(frequency,), held_out=0.0))
    start = squared_slowness(job.model.values).ravel()
    comparison = compare(with_gains(dataset, job, start, pool), start, pool)
    if not comparison.fitted_misfit < _WAVEFORMS:
        return False
    spread = spread_of(job)
    observed, predicted = (
        np.nan_to_num(spread.widen(comparison.weights[0] * values[0])).T
        for values in (comparison.data, comparison.responses)
    )
    misfit = slopes_misfit(job, frequency, spread.points, observed, _WINDOW)
    return bool(2 * misfit.evaluate(predicted, observed)[0].sum() < _SLOPES)
