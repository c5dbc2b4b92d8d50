"""The commands that compute on a job, here or on a cluster."""

import re
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import distwri
from distwri.cli.launch import forked_workers, importing
from distwri.cli.options import (
    Changes,
    JobFile,
    Scheduler,
    ServiceUrl,
    Threads,
    Workers,
    numbers_in,
    placement,
    refuse_beside_url,
)
from distwri.cli.terminal import progress, say, say_iteration
from distwri.errors import InputError
from distwri.status import verdict_text

_MOST_SHOTS = 10**6


def invert(
    job: JobFile,
    out: Annotated[str, typer.Option(help="The run store, such as run.zarr.")],
    workers: Workers = None,
    threads: Threads = 1,
    scheduler: Scheduler = None,
    changes: Changes = None,
) -> None:
    """Run a job. The same command again resumes it, and so does the job with more iterations."""
    where = placement(workers, threads, scheduler)
    with forked_workers(where["workers"]):
        with importing():
            from distwri.api.invert import invert_on
            from distwri.api.sizing import require_room_for_file
            from distwri.cluster.dask_pool import open_pool
            from distwri.formats.job_file import load_changed_job
            from distwri.store.journal import Journal

        require_room_for_file(job, changes or ())
        loaded, journal = load_changed_job(job, changes or ()), Journal()
        with progress("inverting") as advance, closing(open_pool(**where)) as pool:

            def show(row: Mapping[str, float]) -> None:
                say_iteration(row)
                advance(journal.progress, row["seconds"])

            run = invert_on(pool, loaded, out, show, journal)
    say(f"done: {run.message}; the result is in {out}")
    if run.verdict is not None:
        say(verdict_text(run.verdict))


def simulate(
    job: JobFile,
    out: Annotated[str, typer.Option(help="The survey file to write, such as data.npz.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
    workers: Workers = None,
    threads: Threads = 1,
    scheduler: Scheduler = None,
    changes: Changes = None,
) -> None:
    """Model the job's survey in the job's model, as spectra or as time records."""
    from distwri.formats.job_file import load_changed_job
    from distwri.formats.survey_output import require_writable_survey
    from distwri.inversion.synthesis import blank_records

    loaded = load_changed_job(job, changes or ())
    kind = require_writable_survey(out, overwrite)
    if kind.require_records is not None:  # refuse before any solve what the file cannot hold
        if loaded.survey.wavelet_samples is None:
            raise InputError(
                f"{kind.name} holds time records, which need `wavelet` with `wavelet_interval`"
            )
        loaded = replace(loaded, survey=loaded.survey.at_frequencies([]))
        records = blank_records(loaded)
        kind.require_records(loaded.survey, records.sample_interval, records.shape[2])
    with progress("simulating"):
        survey = distwri.simulate(loaded, **placement(workers, threads, scheduler))
    distwri.save_survey(survey, out)
    say(f"done: the data is in {out}")


def check(
    job: JobFile,
    workers: Workers = None,
    threads: Threads = 1,
    scheduler: Scheduler = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the model and its stations into this .png file.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(help="Plan for workers that need not exist, such as 64x32GB.")
    ] = None,
    changes: Changes = None,
) -> None:
    """Validate a job; print its geometry, sampling and plan, and the memory and time to expect."""
    from distwri.report.check import drawn_and_loaded

    where = placement(workers, threads, scheduler)
    if cluster is not None:
        where |= {"workers": workers, "cluster": cluster}
    print(distwri.check(drawn_and_loaded(job, plot, changes or ()), **where))


def predict(
    run: Annotated[str, typer.Argument(metavar="RUN", help="The store of a finished run.")],
    out: Annotated[str, typer.Option(help="The survey file to write, such as shots.sgy.")],
    residual: Annotated[
        bool, typer.Option("--residual", help="Write the recorded less the predicted data.")
    ] = False,
    shots: Annotated[
        str | None, typer.Option(help="Only these, from 1, such as 1,5,10-20.")
    ] = None,
    band: Annotated[str | None, typer.Option(help="In Hz, such as 3,12.")] = None,
    wavelet: Annotated[
        Path | None, typer.Option(help="Write the wavelet too, as .txt or .csv.")
    ] = None,
    like: Annotated[
        list[str] | None,
        typer.Option(help="The recorded files or the job file, if the run lacks their headers."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace those files.")] = False,
    workers: Workers = None,
    threads: Threads = 1,
    scheduler: Scheduler = None,
    url: ServiceUrl = None,
) -> None:
    """Write the traces of a run's result, with its wavelet and gains and the recorded headers."""
    options: dict[str, Any] = {"shots": _shots_in(shots), "band": numbers_in(band, "--band")}
    options |= {"residual": residual, "wavelet": wavelet, "overwrite": overwrite}
    with progress("predicting"):
        if url is None:
            distwri.predict(
                run, out, like=like, **options, **placement(workers, threads, scheduler)
            )
        else:
            refuse_beside_url(like=like or None, workers=workers, scheduler=scheduler)
            distwri.Client(url).predict(run, out, **options)
    say(f"done: the {'residual' if residual else 'prediction'} is in {out}")


def _shots_in(text: str | None) -> list[int] | None:
    if text is None:
        return None
    shots: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else ()
        if not 0 < len(span) <= _MOST_SHOTS:
            raise InputError(f"--shots takes numbers and ranges, such as 1,5,10-20, not {text!r}")
        shots += span
    return shots


def uncertainty(
    run: Annotated[str, typer.Argument(metavar="RUN", help="The store of a finished run.")],
    prior: Annotated[
        float | None, typer.Option(help="The velocity's deviation without the data, such as 0.1.")
    ] = None,
    lengths: Annotated[
        str | None, typer.Option(help="Its correlation lengths in metres, such as 200,800.")
    ] = None,
    rank: Annotated[int, typer.Option(help="The number of patterns to examine.")] = 3000,
    workers: Workers = None,
    threads: Threads = 1,
    scheduler: Scheduler = None,
) -> None:
    """Add one standard deviation of velocity, for each node, to a finished run."""
    metres = numbers_in(lengths, "--lengths")
    where = placement(workers, threads, scheduler)
    with progress("assessing"):
        found = distwri.uncertainty(run, prior=prior, lengths=metres, rank=rank, **where)
    print(found)
    say(f"done: the uncertainty is in {run}; `distwri report` draws it")


def scaling(
    job: JobFile,
    workers: Annotated[str, typer.Option(help="Worker counts, such as 1,2,4.")] = "1,2",
    out: Annotated[Path, typer.Option(help="The folder for JSON and plot.")] = Path(
        "distwri-scaling"
    ),
    repeats: Annotated[int, typer.Option(help="Timed evaluations for each count.")] = 5,
    threads: Threads = 1,
    scheduler: Scheduler = None,
) -> None:
    """Measure strong and weak scaling of one evaluation, and predict it for 1,000 workers."""
    from distwri.api.scaling import measure_scaling
    from distwri.formats.files import require_writable
    from distwri.report.scaling_report import scaling_tables, write_scaling

    if not all(count.strip().isdecimal() for count in workers.split(",")):
        raise InputError(f"--workers takes counts between commas, such as 1,2,4, not {workers!r}")
    require_writable(out / "scaling.json", overwrite=True)
    counts = [int(count) for count in workers.split(",")]
    results = measure_scaling(distwri.load_job(job), counts, repeats, threads, scheduler)
    print(scaling_tables(results))
    write_scaling(results, out)
    say(f"done: scaling.json and scaling.png are in {out}")
