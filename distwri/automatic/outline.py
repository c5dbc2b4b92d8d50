"""The choices that the automatic method can make before it solves anything."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from distwri.automatic import records_plan, spectra_plan
from distwri.errors import InputError
from distwri.inversion.dataset import Dataset, at_frequencies, wavelet_is_spectrum_only
from distwri.job.job import Job, for_velocity_alone, leaves_source_open, mutes_records
from distwri.job.settings import STEP_KEYS, VELOCITY_ALONE, Inversion, Step, is_automatic

log = logging.getLogger(__name__)

HELD_OUT = 0.1  # of the traces
ONLY_FOR_WAVES = (
    'method = "auto", the default, is for wave surveys; name another, such as "penalty"'
)

_FOR_RECORDS = {"misfit": "phase", "gains": "channel", "held_out": HELD_OUT}


def outlined(dataset: Dataset) -> Job:
    """The job with every open choice filled in. That of a named method has none."""
    job = dataset.job
    if not is_automatic(job.inversion):
        return job
    if job.physics.equation != "helmholtz":
        raise InputError(ONLY_FOR_WAVES)
    physics = job.physics
    # A job that brings its schedule also says which stencil that was made for.
    if physics.local_stencil is None and physics.scheme == "compact" and not job.inversion.schedule:
        job = replace(job, physics=physics.replace(local_stencil=True))
    return _for_records(job, dataset) if reads_records(job) else _for_spectra(job)


def _for_spectra(job: Job) -> Job:
    if job.inversion.first_arrivals:
        raise InputError(
            "`first_arrivals` needs time records, and with a `schedule`, `damping` too"
        )
    settings = with_defaults(job.inversion, total_variation=spectra_plan.TOTAL_VARIATION)
    schedule = settings.schedule or spectra_plan.schedule_for_spectra(job)
    points = spectra_plan.points_per_wavelength(job)
    job = replace(job, inversion=settings.replace(schedule=schedule))
    return _with_grid(job, spectra_plan.MUTED_CELLS, points)


def _for_records(job: Job, dataset: Dataset) -> Job:
    settings = job.inversion
    if (schedule := settings.schedule) is None:
        schedule = tuple(records_plan.schedule_for_records(dataset))
        settings = with_defaults(settings, **_FOR_RECORDS, first_arrivals=job.model.values.ndim > 1)
        settings = settings.replace(schedule=schedule, scan=False)
    job = replace(
        job, inversion=settings, source="estimate" if leaves_source_open(job) else job.source
    )
    points = records_plan.points_per_wavelength(
        job, max(max(step.frequencies) for step in schedule)
    )
    return _with_grid(job, records_plan.MUTED_CELLS, points)


def _with_grid(job: Job, muted_cells: int, points_per_wavelength: float) -> Job:
    if job.min_offset is None:
        muted = muted_cells * max(job.model.grid.spacing)
        job = replace(job, min_offset=muted if np.median(job.survey.offsets) > muted else 0.0)
    if job.physics.points_per_wavelength is None:
        points = points_per_wavelength if job.physics.scheme == "compact" else 0.0
        job = replace(job, physics=job.physics.replace(points_per_wavelength=points))
    return job


def reads_records(job: Job) -> bool:
    """Whether an automatic job is fitted to its time records, and not to its plain spectra."""
    survey, settings = job.survey, job.inversion
    if mutes_records(job):
        return True
    if settings.schedule is not None:
        return any(step.damping is not None or step.window for step in settings.schedule)
    if survey.records is None or survey.empty is not None or survey.data is None:
        return False
    if job.source == "unit" and wavelet_is_spectrum_only(survey):
        return False
    as_recorded = survey.spectra(survey.frequencies)
    if np.allclose(survey.data, as_recorded, rtol=1e-6, atol=0, equal_nan=True):
        return True
    log.info("the spectra have been changed since they were read, so the records are not used")
    return False


def with_defaults(settings: Inversion, **defaults: Any) -> Inversion:
    """Fill in those of these keys that are None."""
    return settings.replace(**{k: v for k, v in defaults.items() if getattr(settings, k) is None})


def job_of_step(job: Job, step: Step) -> Job:
    """The job of one stage: at its frequencies, and with its keys in place of the job's."""
    own = {key: getattr(step, key) for key in STEP_KEYS if getattr(step, key) is not None}
    if step.unknowns == VELOCITY_ALONE:
        job = for_velocity_alone(job)
    settings = job.inversion.replace(**own, schedule=[step], scan=False)
    try:
        return at_frequencies(replace(job, inversion=settings), step.frequencies)
    except InputError as error:
        raise InputError(f"stages: {error}") from None


def job_of_step_with_all_unknowns(job: Job, step: Step) -> Job:
    """The job of one stage, for a run's result. That has all unknowns, whichever the step moved."""
    return job_of_step(job, step.replace(unknowns=job.inversion.unknowns))


def at_all_frequencies(job: Job) -> Job:
    """An outlined job at its survey's frequencies, or else all its stages'; muted as the first."""
    schedule = job.inversion.schedule
    if schedule is None:
        return job
    first = {"damping": schedule[0].damping, "window": schedule[0].window}
    job = replace(job, inversion=with_defaults(job.inversion, **first))
    if len(job.survey.frequencies):
        return job
    return at_frequencies(job, tuple(sorted({f for step in schedule for f in step.frequencies})))
