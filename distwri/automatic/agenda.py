"""What is left for the results to decide, once the data has been screened."""

from dataclasses import replace

from distwri.automatic.openings.need import start_fits
from distwri.automatic.outline import Outline
from distwri.automatic.passes import (
    USUAL_POINTS,
    Passes,
    cautious_passes,
    openings_for,
    passes_for_spectra,
)
from distwri.automatic.screening import screened
from distwri.automatic.sequence import Agenda
from distwri.cluster.pool import Pool
from distwri.inversion.dataset import Dataset
from distwri.job.job import leaves_source_open


def agenda_of(outline: Outline, pool: Pool) -> tuple[Dataset, Agenda]:
    """Return it with the dataset whose job has all the choices that hold for the whole run."""
    dataset, passes, near = outline.dataset, outline.passes, False
    if passes is not None and not outline.in_time:
        dataset, passes, near = _for_spectra(dataset, pool)
    job, given, waves = dataset.job, dataset.given, dataset.waves
    if passes is None or not job.inversion.held_out:
        return dataset, Agenda(job.inversion, Passes(job.inversion.schedule or ()), job.source)
    openings = None
    if len(waves.grid.shape) > 1:
        openings = None if near else openings_for(waves, passes, with_profile=given.inversion.scan)
        # The start fits, or else the search among profiles takes the scan's place.
        dataset = dataset.revised(replace(job, inversion=job.inversion.replace(scan=False)))
    if given.inversion.total_variation is not None or given.inversion.log_variation is not None:
        passes = replace(passes, heavier=())
    cautious = cautious_passes(waves, passes, dataset.inspection.period) if outline.in_time else ()
    own_grids = job.physics.points_per_wavelength, given.physics.points_per_wavelength
    left_open = own_grids == (USUAL_POINTS, None)
    return dataset, Agenda(
        dataset.job.inversion,
        passes,
        job.source,
        may_estimate=leaves_source_open(job) and given.survey.empty is None,
        may_refine=left_open and len(waves.grid.shape) < 3,  # in 3-D it would cost 17 times as much
        openings=openings,
        cautious=cautious,
        surface_waves=outline.in_time and waves.recipes.surface_waves,
        knows_slowest=given.model.shear is not None or len(waves.primary.parameters) == 1,
    )


def _for_spectra(dataset: Dataset, pool: Pool) -> tuple[Dataset, Passes, bool]:
    """Also say whether the start fits already."""
    dataset, frequencies = screened(dataset, pool)
    job, waves = dataset.job, dataset.waves
    lowest = min((job.inversion.stages or [frequencies])[0])
    may_open = bool(job.inversion.held_out) and len(waves.grid.shape) > 1
    near = may_open and start_fits(dataset, lowest, pool)
    passes = passes_for_spectra(waves, frequencies, near)
    # The background decides which cycle the run is on, with little data, so it takes every trace.
    passes = replace(passes, background=[step.replace(held_out=0.0) for step in passes.background])
    settings = job.inversion.replace(schedule=passes.steps)
    return dataset.revised(replace(job, inversion=settings)), passes, near
