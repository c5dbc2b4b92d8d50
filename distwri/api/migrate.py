"""A depth image from a job's model or a run's result."""

import hashlib
import json
import logging
from collections.abc import Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path

from distributed import Client

from distwri.api.preparation import as_chosen
from distwri.arrays import Reals, digest
from distwri.cluster.dask_pool import open_pool
from distwri.cluster.pool import Pool
from distwri.compiled import announce_first_use
from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.grid_output import require_writable_on_grid, write_on_grid
from distwri.formats.job_file import is_job_file, load_job
from distwri.imaging.image import Image, images_of
from distwri.imaging.migration import Migration
from distwri.imaging.saving import Saved
from distwri.imaging.setting import for_imaging, require_records
from distwri.imaging.stored import additions_of
from distwri.inversion.dataset import Dataset
from distwri.inversion.description import description_of
from distwri.inversion.shots_on_workers import shots_on
from distwri.job.job import Job, SurveyOptions, baseline_alone
from distwri.job.survey import place_on_map
from distwri.store.additions import adding_to
from distwri.store.run import Run, open_run
from distwri.threads import using_threads

log = logging.getLogger(__name__)

_OFFSETS = 12  # in a gather
MOST_ITERATIONS = 1000


def migrate(
    source: Job | Run | PathLike,
    out: PathLike | None = None,
    *,
    gathers: bool | PathLike | None = None,
    band: Sequence[float] | None = None,
    spacing: float | None = None,
    iterations: int = 0,
    report: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    threads: int = 1,
    scheduler: str | Client | None = None,
) -> Image:
    """Image the reflections in a job's model or a run's result, and write that to any `out`.

    After a stop, the same call with the same `out` goes on. Workers are as for `invert`.

    Args:
        gathers: true for image gathers too, or the file to write them to.
        band: the lowest and highest frequency in Hz; by default all that the grid can image.
        spacing: of a finer grid, in metres. A `band` that needs one gets one unasked.
        iterations: of least squares.
        report: image the run's start too, and keep both in the run for its report.
    """
    if not isinstance(source, Job | Run):
        source = load_job(source) if is_job_file(source) else open_run(source)
    with closing(open_pool(workers, threads, scheduler)) as pool:
        return migrate_on(
            pool, source, out, gathers=gathers, band=band, spacing=spacing, iterations=iterations,
            report=report, overwrite=overwrite,
        )  # fmt: skip


def migrate_on(
    pool: Pool,
    source: Job | Run,
    out: PathLike | None,
    *,
    gathers: bool | PathLike | None = None,
    band: Sequence[float] | None = None,
    spacing: float | None = None,
    iterations: int = 0,
    report: bool = False,
    overwrite: bool = False,
) -> Image:
    job = baseline_alone(source.job if isinstance(source, Run) else source, "migrated")
    gathers_file = None if isinstance(gathers, bool) else gathers
    _require_sound(job, out, gathers_file, overwrite, iterations)
    band, offsets = SurveyOptions(band=band).band, _OFFSETS * bool(gathers or report)
    if report and not (isinstance(source, Run) and source.state == "done"):
        raise InputError("only a finished run can keep images for its report")
    announce_first_use()
    holding = adding_to(source.location) if report and isinstance(source, Run) else nullcontext()
    with holding as add, shots_on(pool, job) as shots, using_threads(1):
        if isinstance(source, Run):
            dataset = as_chosen(job, source.choices, pool, shots)
            if job.model.values.ndim == 2:  # a line can afford all its columns, for steep dips
                physics = dataset.job.physics.replace(lateral_points=job.physics.lateral_points)
                dataset = dataset.revised(replace(dataset.job, physics=physics))
            models = [dataset.medium.start] * report + [dataset.medium.model_of(source.values)]
        else:
            models = [(dataset := Dataset(job, shots)).medium.start]
            dataset.medium.require()
        migration = Migration(*for_imaging(dataset, models, band, spacing), pool)
        if report and migration.dataset.medium.grid != job.model.grid:
            raise InputError("a run keeps images only on its own grid; narrow the band")
        _announce(migration)
        saved = out and Saved(Path(out), _key(job, models, band, spacing, offsets))
        resuming = (saved.read(), saved.write) if saved else ()
        *others, image = images_of(migration, offsets, iterations, *resuming)
        if add is not None:
            add(*additions_of(others[0], image))
    place, air = place_on_map(job.survey), migration.dataset.job.model.air
    if gathers_file is not None and image.gathers is not None:
        write_on_grid(
            gathers_file, image.gathers, image.grid, "gathers", place, None, image.offsets
        )
    if out and saved:
        write_on_grid(out, image.values, image.grid, "reflectivity", place, air=air)
        saved.path.unlink(missing_ok=True)
    return image


def _require_sound(
    job: Job, out: PathLike | None, gathers: PathLike | None, overwrite: bool, iterations: int
) -> None:
    require_records(job)
    if not 0 <= iterations <= MOST_ITERATIONS:
        raise InputError(f"iterations must be from 0 to {MOST_ITERATIONS}, not {iterations}")
    for path, holds_gathers in ((out, False), (gathers, True)):
        if path is not None:
            require_writable_on_grid(path, overwrite, holds_gathers)
    if out and gathers and Path(out).resolve() == Path(gathers).resolve():
        raise InputError("the image and its gathers need files of their own")


def _announce(migration: Migration) -> None:
    reflections = migration.reflections
    count, traces = len(reflections.band.frequencies), f"{reflections.used.sum():,}"
    log.info(
        "migrating %s traces at %d frequencies, from %.3g to %.3g Hz",
        traces,
        count,
        *reflections.ends,
    )
    if migration.wavelet == "assumed":
        log.warning(
            "the first arrivals do not show the wavelet, so it is taken to peak at time zero. Any "
            "delay makes the image too deep, and its sign is not known; `wavelet` or `delay` "
            "under [survey] would settle that"
        )


def _key(job: Job, models: Sequence[Reals], *options: object) -> str:
    description = description_of(job)
    parts = description.tables, description.digests, list(map(digest, models)), options
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
