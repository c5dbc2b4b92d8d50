"""The choices that the automatic method can make before it solves anything."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distwri.automatic.frequencies import groups_for_records, points_for_records
from distwri.automatic.passes import (
    FINE_POINTS,
    LATERAL_POINTS,
    USUAL_POINTS,
    Passes,
    passes_for_records,
    passes_for_spectra,
)
from distwri.automatic.surface_waves import groups_for_surface_waves, near_field, study_of
from distwri.errors import InputError
from distwri.inversion.dataset import Dataset, wavelet_is_spectrum_only
from distwri.inversion.first_breaks import require_enough_picks
from distwri.job.job import Job, fits_muted_records, leaves_source_open
from distwri.job.settings import Inversion, is_automatic
from distwri.job.survey import has_only_picks
from distwri.media.waves import Waves

log = logging.getLogger(__name__)

HELD_OUT, SET_ASIDE = 0.1, 0.03  # of the traces
ONLY_FOR_WAVES = (
    'method = "auto", the default, is for wave surveys; name another, such as "penalty"'
)


@dataclass(frozen=True, eq=False)
class Outline:
    dataset: Dataset  # whose job has every open choice filled in
    passes: Passes | None = None  # None where the method chose no stages
    in_time: bool = False  # whether it fits time records, and not plain spectra


def outlined(dataset: Dataset) -> Outline:
    """A named method has no open choice."""
    job, waves = dataset.job, dataset.medium
    if has_only_picks(job.survey):
        return _for_picks(dataset)
    if not is_automatic(job.inversion):
        return Outline(dataset)
    if not isinstance(waves, Waves):
        raise InputError(ONLY_FOR_WAVES)
    # A job that brings its schedule also says which stencil that was made for.
    if (
        job.physics.local_stencil is None
        and waves.scheme == "compact"
        and not job.inversion.schedule
    ):
        job = replace(job, physics=job.physics.replace(local_stencil=True))
    in_time = reads_records(job)
    job, passes = (_for_records if in_time else _for_spectra)(job, dataset)
    if passes is not None:
        job = replace(job, inversion=job.inversion.replace(schedule=passes.steps))
        share = 0.0 if job.inversion.held_out == 0 else SET_ASIDE
        job = replace(job, inversion=with_defaults(job.inversion, set_aside=share))
    recipe = waves.recipes.records if in_time else waves.recipes.spectra
    if job.min_offset is None:
        muted = recipe.muted_cells * max(waves.grid.spacing)
        usual = np.median(dataset.traces.offsets[dataset.asked_for])
        job = replace(job, min_offset=muted if usual > muted else 0.0)
    if job.physics.points_per_wavelength is None:
        points = _points_per_wavelength(job, waves, in_time)
        physics = job.physics.replace(points_per_wavelength=points)
        # The low frequencies would cost several times too much on the model's own grid.
        if len(waves.grid.shape) > 1 and physics.local_stencil and not points and passes:
            physics = physics.replace(lateral_points=physics.lateral_points or LATERAL_POINTS)
        job = replace(job, physics=physics)
    return Outline(dataset.revised(job), passes, in_time)


def reads_records(job: Job) -> bool:
    """Whether an automatic job is fitted to its time records, and not to its plain spectra."""
    survey = job.survey
    if fits_muted_records(job):
        return True
    if job.inversion.schedule is not None:
        return False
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


def _for_picks(dataset: Dataset) -> Outline:
    job, settings, medium = dataset.job, dataset.job.inversion, dataset.medium
    if medium.further_names:
        raise InputError("picks alone show only the velocity; other `unknowns` need waveforms")
    if not is_automatic(settings) or settings.schedule or settings.first_arrivals is False:
        raise InputError(
            "a survey of picks alone gives only the first-arrival model; leave out `method`, "
            "`schedule` and `first_arrivals`, or name records as `file` under [survey]"
        )
    if not isinstance(medium, Waves) or len(medium.grid.shape) == 1:
        raise InputError("a survey of picks alone needs a 2-D or 3-D model of velocity")
    settings = with_defaults(settings, held_out=HELD_OUT, first_arrivals=True).replace(scan=False)
    dataset = dataset.revised(replace(job, inversion=settings))
    require_enough_picks(dataset)
    return Outline(dataset)


def _for_spectra(job: Job, dataset: Dataset) -> tuple[Job, Passes | None]:
    if job.inversion.first_arrivals:
        raise InputError(
            "`first_arrivals` needs time records, and with a `schedule`, `damping` too"
        )
    waves, frequencies = dataset.waves, sorted(job.survey.frequencies.tolist())
    job = replace(job, inversion=with_defaults(job.inversion, **waves.recipes.spectra.keys))
    return job, None if job.inversion.schedule else passes_for_spectra(waves, frequencies)


def _for_records(job: Job, dataset: Dataset) -> tuple[Job, Passes | None]:
    job = replace(job, source="estimate") if leaves_source_open(job) else job
    if study := study_of(dataset):
        job = replace(job, model=dataset.waves.completed(job.model, study))
        dataset = dataset.revised(job)
    if job.inversion.schedule:
        return job, None
    waves = dataset.waves
    usual = {"held_out": HELD_OUT, "first_arrivals": len(waves.grid.shape) > 1}
    settings = with_defaults(job.inversion, **waves.recipes.records.keys, **usual)
    if study and not (settings.stages or len(job.survey.frequencies)):
        groups = groups_for_surface_waves(dataset, study)
        if job.min_offset is None:
            job = replace(job, min_offset=near_field(dataset, study, groups[0][0]))
    else:
        groups = groups_for_records(dataset)
    passes = passes_for_records(waves, *groups)
    return replace(job, inversion=settings.replace(scan=False)), passes


def _points_per_wavelength(job: Job, waves: Waves, in_time: bool) -> float:
    if not waves.has_own_grids:
        return 0.0
    if waves.scheme != "compact":
        return waves.coarse_points
    if not in_time:
        return USUAL_POINTS if job.physics.local_stencil else FINE_POINTS
    highest = max(max(step.frequencies) for step in job.inversion.schedule or ())
    return points_for_records(waves, highest)
