"""Checks and corrections of the data that need the starting model's own field."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from distwri.arrays import Array, Reals, safe_ratio
from distwri.cluster.pool import Pool
from distwri.errors import InputError
from distwri.inversion.dataset import Dataset
from distwri.inversion.simulate import simulate_on
from distwri.inversion.transducers import Response, WaterShot
from distwri.job.faces import directions_of
from distwri.job.job import Job, element_widths
from distwri.job.survey import bare_survey
from distwri.media.waves import Waves
from distwri.physics.spacing import spread_over

log = logging.getLogger(__name__)

_TRIAL_SOURCES = 8
_CLEAR_MARGIN = 0.01  # of coherence, so that data which fits either way raises no alarm
_MOST_UNEXPLAINED = 0.15  # rings in 30% of noise leave 0.11, and horn antennas over 0.2
_SOURCES_FOR_WIDTH = 32


def calibrated(dataset: Dataset, pool: Pool) -> Dataset:
    """Replace real transducers by the modelled ones, using the survey's record without the target.

    data = modelled empty field + c (total − measured empty field), where the start is the empty
    medium. If flat elements explain the record, they are modelled, and c = modelled / measured
    empty field on each trace. Other antennas light the target quite otherwise than they light most
    receivers, so c is then that of each source's farthest receiver.
    """
    job, survey = dataset.job, dataset.job.survey
    if survey.empty is None:
        return dataset
    total = dataset.in_full().usable(survey, survey.data, dataset.whole)
    empty = np.where(np.isnan(total), np.nan, survey.empty)
    of_points = _modelled(replace(job, element_width=None), pool)
    with np.errstate(invalid="ignore", divide="ignore"):
        shot = _water_shot(dataset, empty / of_points)
    widths = _widths(job, shot)
    response = shot.response(widths)
    if response.unexplained < _MOST_UNEXPLAINED:
        job = _with_width(job, widths[0], response)
        modelled = _modelled(job, pool) if job.element_width else of_points
        factors = _by_trace(empty, modelled, response.factors, response.misses * of_points)
    else:
        log.info(
            "flat elements at the given positions do not explain the `calibration`, so each source "
            "is calibrated by its farthest receiver"
        )
        modelled = _modelled(job, pool) if job.element_width else of_points
        opposite = np.argmax(np.where(np.isnan(total), -1, survey.offsets), axis=2)[..., None]
        with np.errstate(invalid="ignore"):
            factors = np.take_along_axis(modelled / empty, opposite, axis=2)
    survey = replace(survey, data=modelled + factors * (total - empty), empty=None, records=None)
    return dataset.revised(replace(job, survey=survey))


def _modelled(job: Job, pool: Pool) -> Array:
    return np.asarray(simulate_on(pool, job).data)


def _water_shot(dataset: Dataset, ratios: Array) -> WaterShot:
    job, survey, traces = dataset.job, dataset.job.survey, dataset.traces
    sines = np.zeros((2, *traces.shape))  # where no faces can be told, no width will be found
    if survey.sources.shape[1] == 2 and isinstance(dataset.medium, Waves):
        with suppress(InputError):
            emitting, sensing = directions_of(survey, job.element_facing)
            rays = safe_ratio(survey.receivers - survey.sources[:, None], traces.offsets[..., None])
            sines[:] = [np.sum(rays * along, axis=-1) for along in (emitting[:, None], sensing)]
    speed = np.median(job.model.grid.interpolation(survey.sources) @ job.model.values.ravel())
    channels = np.unique(traces.channels, return_inverse=True)[1].reshape(traces.shape)
    return WaterShot(ratios, channels, speed / survey.frequencies, sines)


def _widths(job: Job, shot: WaterShot) -> Reals:
    """The job's own, or else the likeliest."""
    if job.element_width is not None or not shot.sines.any():
        return element_widths(job)
    some = spread_over(len(shot.channels), _SOURCES_FOR_WIDTH)
    few = WaterShot(
        shot.ratios[:, some], shot.channels[some], shot.wavelengths, shot.sines[:, some]
    )
    # Rounded, so that round-off on other workers does not make it another.
    return np.full(2, float(f"{few.likeliest_width():.2g}"))


def _with_width(job: Job, width: float, response: Response) -> Job:
    elements = f"elements {width:.3g} m wide" if width else "point elements"
    log.info("%s explain %.1f%% of the `calibration`", elements, 100 * (1 - response.unexplained))
    if job.element_width is not None or not width:
        return job
    try:
        return replace(job, element_width=float(width))
    except InputError:
        log.warning("the model has no room for %s, so they are taken as points; widen it", elements)
        return job


def _by_trace(empty: Array, modelled: Array, elements: Array, misses: Array) -> Array:
    """Modelled over measured values. In a beam's nulls that ratio is lost in what the elements do
    not explain, and it gives way to the elements' own factors."""
    doubt = np.nanmean(abs(misses) ** 2, axis=(1, 2), keepdims=True)
    inverse = safe_ratio(np.ones_like(elements), elements)
    with np.errstate(invalid="ignore"):
        return (modelled * empty.conj() + doubt * inverse) / (abs(empty) ** 2 + doubt)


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
