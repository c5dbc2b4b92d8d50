"""Checks and corrections of the data that need the starting model's own field."""

from dataclasses import replace

import numpy as np

from distwri.cluster.pool import Pool
from distwri.inversion.dataset import Dataset
from distwri.inversion.simulate import simulate_on
from distwri.job.survey import bare_survey

_TRIAL_SOURCES = 8
_CLEAR_MARGIN = 0.01  # of coherence, so that data which fits either way raises no alarm


def calibrated(dataset: Dataset, pool: Pool) -> Dataset:
    """Replace real transducers by the modelled ones, using the survey's record without the target.

    data = modelled empty field + c (total − measured empty field), where the start is the empty
    medium, and c = modelled / measured empty field at each source's farthest receiver.
    """
    job, survey = dataset.job, dataset.job.survey
    if survey.empty is None:
        return dataset
    modelled = np.asarray(simulate_on(pool, job).data)
    total = dataset.in_full().usable(survey, survey.data, dataset.whole)
    usable = ~np.isnan(total)
    opposite = np.argmax(np.where(usable, survey.offsets, -1), axis=2)[..., None]
    empty = np.where(usable, survey.empty, np.nan)
    with np.errstate(invalid="ignore"):
        factors = np.take_along_axis(modelled / empty, opposite, axis=2)
    survey = replace(survey, data=modelled + factors * (total - empty), empty=None, records=None)
    return dataset.revised(replace(job, survey=survey))


def conjugate_fits_better(dataset: Dataset, pool: Pool) -> bool:
    """Compare phases at the lowest frequency on the nearer traces, where a poor start holds."""
    job, survey = dataset.job, dataset.job.survey
    lowest = int(np.argmin(survey.frequencies))
    shots = np.unique(np.linspace(0, len(survey.sources) - 1, _TRIAL_SOURCES).astype(int))
    trial = bare_survey(survey, survey.frequencies[[lowest]], shots)
    modelled = np.asarray(simulate_on(pool, replace(job, survey=trial)).data)[0]
    data = dataset.usable(survey, survey.data, dataset.whole)[lowest, shots]
    recorded = ~np.isnan(data)
    if not recorded.any():
        return False
    near = recorded & (trial.offsets <= np.median(trial.offsets[recorded]))

    def coherence(values: np.ndarray) -> float:
        """1 if the phases differ from the modelled ones by only a constant for each source."""
        turns = np.where(near, np.exp(1j * np.angle(np.nan_to_num(values * modelled.conj()))), 0)
        return float(np.abs(turns.sum(axis=1)).sum() / max(near.sum(), 1))

    return 1 - coherence(data.conj()) < (1 - coherence(data)) / 2 - _CLEAR_MARGIN
