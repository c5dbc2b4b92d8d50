"""The baseline and each monitor as a dataset of its own, so that no pick, gain or weight mixes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distwri.arrays import Reals
from distwri.automatic.outline import Outline
from distwri.automatic.screening import screened
from distwri.cluster.pool import Pool
from distwri.errors import InputError
from distwri.inversion.calibration import calibrated
from distwri.inversion.comparison import Comparison, compare, with_gains
from distwri.inversion.dataset import Dataset
from distwri.inversion.observed import Observed, Selection
from distwri.job.job import Job
from distwri.job.monitors import of_monitor
from distwri.job.survey import Survey, find_frequencies, has_only_picks
from distwri.media.waves import waves_of
from distwri.records.shots import Shots

_MOST_UNEVEN = 1e-3  # of the worst frequency's misfit, so that no other counts as exact
_BY_CAUTION: dict[str, list[object]] = {
    "gains": ["none", "channel", "trace"],
    "misfit": ["least-squares", "robust", "phase-only"],
    "edit": [False, True],
}


def monitor_dataset(baseline: Dataset, survey: Survey, shots: Shots | None = None) -> Dataset:
    """With all the choices that have been made for the baseline."""
    own = Dataset(replace(baseline.given, survey=survey), shots)
    return own.revised(replace(baseline.job, survey=own.job.survey))


def observed_like(
    baseline: Dataset, own: Dataset, selection: Selection, meshed_for: Reals, at: Reals, pool: Pool
) -> Observed:
    """A vintage's data on the baseline's grids, less the gains that the model `at` shows."""
    own = own.around(meshed_for)
    own.medium = own.waves.on_grids_of(baseline.waves)
    return with_gains(own, selection, at, pool)


def evened(surveys: Sequence[Observed], models: Sequence[Reals], pool: Pool) -> list[Observed]:
    """With each frequency weighted against what the models leave of it, alike in all surveys.

    Otherwise the noise of the worst one would hide a change, and could itself pass for one.
    """
    fits = [compare(each, model, pool) for each, model in zip(surveys, models, strict=True)]
    energies = np.nansum(abs(fits[0].weights * fits[0].data) ** 2, axis=(1, 2))
    left = np.array([_misfit_of_a_trace(fit) for fit in fits])
    left = np.exp(np.log(left.clip(np.finfo(float).tiny)).mean(axis=0))
    squares = 1 / left.clip(_MOST_UNEVEN * left.max())
    factors = np.sqrt(squares * energies.sum() / (squares @ energies))[:, None, None]
    pairs = zip(surveys, fits, strict=True)
    return [replace(each, weights=factors * fit.weights) for each, fit in pairs]


def _misfit_of_a_trace(fit: Comparison) -> Reals:
    """(F,) means."""
    rows = zip(fit.data[:, None], fit.weights[:, None], fit.responses[:, None], strict=True)
    sums = [replace(fit, data=d, weights=w, responses=r).shot_misfits.sum() for d, w, r in rows]
    return np.divide(sums, np.isfinite(fit.data).sum(axis=(1, 2)))


def screened_alike(outline: Outline, monitors: Sequence[Survey], pool: Pool) -> Outline:
    """Spectra are all fitted as the worst of them needs, or a fault of one would be a change."""
    if outline.passes is None or outline.in_time:
        return outline
    baseline, job = outline.dataset, outline.dataset.job
    others = [calibrated(monitor_dataset(baseline, each), pool) for each in monitors]
    found = [screened(each, pool)[0].job.inversion for each in (baseline, *others)]
    keys = {
        key: max((getattr(each, key) for each in found), key=ranks.index)
        for key, ranks in _BY_CAUTION.items()
        if getattr(job.inversion, key) is None
    }
    job = replace(job, inversion=job.inversion.replace(**keys))
    return replace(outline, dataset=baseline.revised(job))


def require_comparable(job: Job, baseline: Dataset) -> None:
    """Refuse now what would fail only once the baseline has been inverted."""
    medium = waves_of(baseline.medium, "a job with `monitors`")
    if has_only_picks(job.survey):
        raise InputError("`monitors` need waveforms or spectra; picks alone cannot show a change")
    if not medium.free.ravel()[: len(medium.primary.start)].any():
        raise InputError("`monitors` show a change of velocity, so add that to `unknowns`")
    for number, survey in enumerate(job.monitors, 1):
        with of_monitor(number):
            _require_same_data(baseline, survey)
            own = monitor_dataset(baseline, survey)
            if own.medium.names != medium.names:
                raise InputError("its receivers record other waves than the baseline's")
            own.sketch()


def _require_same_data(baseline: Dataset, survey: Survey) -> None:
    whole, records = baseline.whole, survey.records
    if whole.is_muted and records is None:
        raise InputError("has no time records, and the baseline is fitted to its own")
    if not whole.is_muted and survey.data is None:
        raise InputError("has no spectra, and the baseline is fitted to its own")
    if not whole.is_muted or len(survey.frequencies):
        find_frequencies(whole.frequencies, survey.frequencies)
    if whole.is_muted and records and max(whole.frequencies) >= 0.5 / records.sample_interval:
        raise InputError(
            f"its records hold only frequencies below {0.5 / records.sample_interval:g} Hz, and "
            f"the baseline is fitted up to {max(whole.frequencies):g} Hz; give a lower `band`"
        )
