"""The public `check`: a job's plan, after a picture of its geometry if one is asked for."""

import logging
from collections.abc import Sequence
from pathlib import Path

from distributed import Client

from distwri.api.check import Plan, plan_of
from distwri.api.sizing import require_room_for_file
from distwri.errors import InputError
from distwri.formats.files import PathLike, reading, replacing, require_writable
from distwri.formats.job_file import build_parts, joined, locator, read_tables
from distwri.job.job import Job
from distwri.job.model import Model
from distwri.job.settings import Physics
from distwri.job.survey import Survey
from distwri.objectives.problem import Problem

log = logging.getLogger(__name__)


def check(
    job: Job | Problem | PathLike,
    *,
    workers: int | None = None,
    threads: int = 1,
    scheduler: str | Client | None = None,
    plot: PathLike | None = None,
    cluster: str | None = None,
) -> Plan:
    """Plan the run, or raise InputError as `invert` would (`simulate`, if there is no data).

    `plot` names a .png file, which gets the model with its stations, surface and fixed nodes.
    Given the path of a job file, it is drawn even if the stations are then refused.
    `cluster`, such as "64x32GB", describes workers to plan for, which need not exist.
    For a `Problem` it also holds the derivatives of your own code against central differences.
    """
    where = workers, threads, scheduler, cluster
    if isinstance(job, Problem):
        if plot is not None:
            raise InputError("`plot` draws a job's geometry, and a Problem has none")
        return plan_of(job, *where)
    if not isinstance(job, Job):
        return plan_of(drawn_and_loaded(job, plot), *where)
    if plot is not None:
        _require_png(plot)
        _draw(job.model, job.survey, job.physics, plot)
    return plan_of(job, *where)


def drawn_and_loaded(path: PathLike, plot: PathLike | None, changes: Sequence[str] = ()) -> Job:
    require_room_for_file(path, changes)
    if plot is not None:
        _require_png(plot)
    with reading(path) as file:
        tables = read_tables(file, changes)
        model, survey = build_parts(tables, locator(file))
    if plot is not None:
        _draw(model, survey, tables["physics"], plot)
    with reading(path):
        return joined(tables, model, survey, locator(file))


def _require_png(plot: PathLike) -> None:
    if Path(plot).suffix.lower() != ".png":
        raise InputError(f"{plot}: the picture is written as .png")
    require_writable(plot, overwrite=True)


def _draw(model: Model, survey: Survey, physics: Physics, plot: PathLike) -> None:
    from distwri.report.geometry import geometry_figure  # Matplotlib is slow to import

    with replacing(plot) as scratch:
        geometry_figure(model, survey, physics).savefig(scratch, format="png")
    log.info("the picture of the geometry is in %s", plot)
