"""The command that makes a depth image."""

from pathlib import Path
from typing import Annotated

import typer

import distwri
from distwri.cli.options import Changes, Scheduler, Threads, Workers, placement
from distwri.cli.terminal import progress, say
from distwri.errors import InputError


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
) -> None:
    """Image the reflections in a job's model or a run's result. The same command resumes it."""
    from distwri.formats.job_file import is_job_file, load_changed_job

    try:
        hertz = None if band is None else [float(each) for each in band.split(",")]
    except ValueError:
        raise InputError(f"--band takes two numbers with a comma between, not {band!r}") from None
    if changes and not is_job_file(source):
        raise InputError("--set changes a job file, and not a run")
    given = load_changed_job(source, changes or ()) if is_job_file(source) else source
    with progress("migrating"):
        image = distwri.migrate(
            given, out, gathers=gathers, band=hertz, spacing=spacing, iterations=iterations,
            report=report, overwrite=overwrite, **placement(workers, threads, scheduler),
        )  # fmt: skip
    if image.flatness is not None:
        print(f"The gathers {image.flatness}.")
    say(f"done: the image is in {out}")
