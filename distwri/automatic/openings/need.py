"""Whether a start needs an opening."""

import numpy as np

from distwri.automatic.openings.coarse import opening_selection, slopes_misfit
from distwri.cluster.pool import Pool
from distwri.inversion.comparison import compare, with_gains
from distwri.inversion.dataset import Dataset
from distwri.job.settings import Step

# As shares of what predicting nothing gives. The direct wave through known water can hide a
# skipped cycle from the first, but not from the second.
_WAVEFORMS, _SLOPES = 0.25, 0.04
_WINDOW = 2.0  # wavelengths


def start_fits(dataset: Dataset, frequency: float, pool: Pool) -> bool:
    """At the lowest frequency of a screened job, less its gains and wild traces."""
    selection = opening_selection(dataset, Step(frequencies=(frequency,), held_out=0.0))
    waves, traces = dataset.waves.primary, dataset.traces
    comparison = compare(with_gains(dataset, selection, waves.start, pool), waves.start, pool)
    if not comparison.fitted_misfit < _WAVEFORMS:
        return False
    observed, predicted = (
        np.nan_to_num(comparison.weights[0] * values[0]).T
        for values in (comparison.data, comparison.responses)
    )
    sensors = traces.sensors.T if traces.move else np.arange(len(observed))
    misfit = slopes_misfit(waves, frequency, sensors, observed, _WINDOW)
    return bool(2 * misfit.evaluate(predicted, observed)[0].sum() < _SLOPES)
