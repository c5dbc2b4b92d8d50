"""The command that makes a depth image."""

from pathlib import Path
from typing import Annotated, Any

import typer

import distwri
from distwri.cli.options import (
    Changes,
    Scheduler,
    ServiceUrl,
    Threads,
    Workers,
    numbers_in,
    placement,
    refuse_beside_url,
)
from distwri.cli.terminal import progress, say
from distwri.errors import InputError
from distwri.wording import plain


def migrate(
    source: Annotated[str, typer.Argument(metavar="JOB_OR_RUN", help="A job file, or a run.")],
    out: Annotated[Path, typer.Option(help="The image, such as image.sgy or image.npy.")],
    gathers: Annotated[
        Path | None, typer.Option(help="Write image gathers too, as .sgy, .npz or .npy.")
    ] = None,
    band: Annotated[str | None, typer.Option(help="In Hz, such as 3,20.")] = None,
    spacing: Annotated[float | None, typer.Option(help="Of a finer grid, in metres.")] = None,
    iterations: Annotated[int, typer.Option(help="Of least squares.")] = 0,
    report: Annotated[
        bool, typer.Option("--report", help="Keep images of start and result for the run's report.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace those files.")] = False,
    workers: Workers = None,
    threads: Threads = 1,
    scheduler: Scheduler = None,
    changes: Changes = None,
    url: ServiceUrl = None,
) -> None:
    """Image the reflections in a job's model or a run's result. The same command resumes it."""
    options: dict[str, Any] = {"gathers": gathers, "band": numbers_in(band, "--band")}
    options |= {"spacing": spacing, "iterations": iterations, "overwrite": overwrite}
    with progress("migrating"):
        if url is None:
            where = placement(workers, threads, scheduler)
            image = distwri.migrate(
                _loaded(source, changes), out, report=report, **options, **where
            )
            finding = "" if image.flatness is None else f"The gathers {image.flatness}."
        else:
            refuse_beside_url(
                report=report or None, set=changes or None, workers=workers, scheduler=scheduler
            )
            finding = distwri.Client(url).migrate(source, out, **options).message
    if finding:
        print(plain(finding))
    say(f"done: the image is in {out}")


def _loaded(source: str, changes: list[str] | None) -> "distwri.Job | str":
    from distwri.formats.job_file import is_job_file, load_changed_job

    if changes and not is_job_file(source):
        raise InputError("--set changes a job file, and not a run")
    return load_changed_job(source, changes or ()) if is_job_file(source) else source
