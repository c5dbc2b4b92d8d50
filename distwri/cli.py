"""The `distwri` command. Heavy imports wait until a command needs them."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

import distwri
from distwri import picks_command, service_commands
from distwri.errors import DistwriError, InputError
from distwri.options import JobFile, Scheduler, Threads, Workers, placement
from distwri.terminal import progress, say, show_messages

app = typer.Typer(
    help="Recover a medium from recorded waves, by the penalty method on Dask workers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="The folder for its files.")] = Path("distwri-demo"),
    workers: Annotated[int, typer.Option(help="Local worker processes.")] = 2,
) -> None:
    """Invert a built-in case with the penalty and reduced methods, and draw both results."""
    from distwri.demo import run_demo

    with progress("inverting") as show:
        picture = run_demo(out, workers, show)
    print(picture)


@app.command()
def invert(
    job: JobFile,
    out: Annotated[str, typer.Option(help="The run store, such as run.zarr.")],
    workers: Workers = None,
    threads: Threads = 1,
    scheduler: Scheduler = None,
) -> None:
    """Run a job. The same command again resumes it."""
    loaded, where = distwri.load_job(job), placement(workers, threads, scheduler)
    with progress("inverting") as show:
        run = distwri.invert(loaded, out, on_iteration=show, **where)
    say(f"done: {run.message}; the result is in {out}")
    if run.verdict is not None:
        say(
            "\n".join(
                [f"verdict: {run.verdict['grade']}", *(f"  {r}" for r in run.verdict["reasons"])]
            )
        )


@app.command()
def simulate(
    job: JobFile,
    out: Annotated[str, typer.Option(help="The survey file to write, such as data.npz.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
    workers: Workers = None,
    threads: Threads = 1,
    scheduler: Scheduler = None,
) -> None:
    """Model the job's survey in the job's model, as spectra or as time records."""
    from distwri.formats.survey_output import SEGY_SUFFIXES, require_writable_survey
    from distwri.inversion.synthesis import for_segy

    loaded = distwri.load_job(job)
    require_writable_survey(out, overwrite)
    if out.lower().endswith(SEGY_SUFFIXES):
        loaded = for_segy(loaded)
    with progress("simulating"):
        survey = distwri.simulate(loaded, **placement(workers, threads, scheduler))
    distwri.save_survey(survey, out)
    say(f"done: the data is in {out}")


@app.command()
def check(
    job: JobFile, workers: Workers = None, threads: Threads = 1, scheduler: Scheduler = None
) -> None:
    """Validate a job; print its geometry, sampling, plan and memory estimate."""
    print(distwri.check(distwri.load_job(job), **placement(workers, threads, scheduler)))


@app.command()
def convert(
    files: Annotated[
        list[str],
        typer.Argument(metavar="IN...", help="Shot records, a survey file, or a job file."),
    ],
    out: Annotated[str, typer.Option(help="The survey to write: .npz, .zarr, .csv or .sgy.")],
    frequencies: Annotated[
        str | None, typer.Option(help="In Hz, such as 3,4.5,6. Without them, time records.")
    ] = None,
    dimensions: Annotated[int, typer.Option(help="2 projects records to a line; 3 does not.")] = 2,
    flip_elevations: Annotated[
        bool, typer.Option("--flip-elevations", help="Elevations are depths.")
    ] = False,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", help="Another reading key, as TOML: 'source_depth = 6'."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the output.")] = False,
) -> None:
    """Read shot records once, and write them as a survey file."""
    from distwri.formats.job_file import parse_toml
    from distwri.formats.survey_output import require_writable_survey

    require_writable_survey(out, overwrite)
    options = parse_toml("\n".join(settings or ()))
    options |= {"frequencies": frequencies.split(",")} if frequencies else {}
    options |= {"flip_elevations": True} if flip_elevations else {}
    if not files[0].lower().endswith(".toml"):
        survey = distwri.load_survey(files, **{"dimensions": dimensions} | options)
    elif options or len(files) > 1:
        raise InputError("a job file says itself how its survey is read; give it alone")
    else:
        survey = distwri.load_job(files[0]).survey
    distwri.save_survey(survey, out)
    count, shots, receivers = survey.shape
    held = f"{count} frequencies" if count else "time records"
    say(f"done: {held}, {shots} sources and {receivers} receivers each are in {out}")


@app.command()
def export(
    run: Annotated[str, typer.Argument(metavar="RUN", help="The run store.")],
    out: Annotated[Path, typer.Option(help="The file to write: .npy, .sgy or .segy.")],
    iteration: Annotated[int | None, typer.Option(help="By default the latest.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Write a run's model for other programs."""
    distwri.export(run, out, iteration=iteration, overwrite=overwrite)
    say(f"done: the model is in {out}")


@app.command()
def report(
    run: Annotated[str, typer.Argument(metavar="RUN", help="The run store.")],
    out: Annotated[Path | None, typer.Option(help="The folder; by default RUN-report.")] = None,
) -> None:
    """Write a run's pictures, its data fit and one self-contained HTML page."""
    store = Path(Path(run).name if "://" in run else run).absolute()
    print(distwri.write_report(run, out or store.with_name(f"{store.stem}-report")))


@app.command()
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


@app.command()
def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the page.")] = Path("distwri-paper"),
    overthrust: Annotated[
        Path | None, typer.Option(help="The Overthrust model at 25 m, as CSV.")
    ] = None,
    workers: Annotated[int, typer.Option(help="Local worker processes.")] = 2,
) -> None:
    """Run the paper's experiments, and write its tables and figures beside the printed ones."""
    from distwri.paper import reproduce as paper

    with progress("reproducing"):
        page = paper.reproduce(out, overthrust, workers)
    print(page)


app.command()(picks_command.picks)
app.add_typer(service_commands.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(distwri.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    show_messages()


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop is a Ctrl-C
    try:
        app(prog_name="distwri")
    except (DistwriError, OSError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory'}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as stop:
        if stop.code == 128 + signal.SIGINT:  # how Typer passes on a Ctrl-C
            say("interrupted; the same command resumes a run")
            sys.exit(1)
        raise
