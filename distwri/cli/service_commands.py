"""The commands that run a service or talk to one."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import distwri
from distwri.cli.options import JobFile, Scheduler, Threads, Workers, placement
from distwri.cli.terminal import plain, say
from distwri.errors import DistwriError
from distwri.status import Status, verdict_text

app = typer.Typer()

_PORT = 8642
_LOCAL_URL = f"http://127.0.0.1:{_PORT}"

Url = Annotated[str, typer.Option(envvar="DISTWRI_URL", help="The service's address.")]
JobId = Annotated[str, typer.Argument(metavar="ID", help="What `submit` printed.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.command()
def serve(
    root: Annotated[Path, typer.Option(help="The folder that holds the jobs.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = _PORT,
    host: Annotated[str, typer.Option(help="The interface to listen on.")] = "127.0.0.1",
    workers: Workers = None,
    threads: Threads = 1,
    scheduler: Scheduler = None,
    runs: Annotated[
        str | None, typer.Option(help="A folder or s3:// prefix for run stores.")
    ] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(help="A folder or s3:// prefix of surveys that jobs may name."),
    ] = None,
    max_upload: Annotated[int, typer.Option(min=1, help="MiB, packed and unpacked.")] = 1024,
    max_queued: Annotated[int, typer.Option(min=1, help="Jobs that may wait.")] = 100,
    max_running: Annotated[int, typer.Option(min=1, help="Jobs that may run at once.")] = 4,
) -> None:
    """Run the service. Its token is DISTWRI_TOKEN, or else generated and printed."""
    from distwri.service import server
    from distwri.service.settings import ServiceSettings

    upload_bytes = max_upload * 2**20
    settings = ServiceSettings(root, runs, allow or (), upload_bytes, max_queued, max_running)
    server.serve(settings, host, port, **placement(workers, threads, scheduler))


@app.command()
def submit(
    job: JobFile,
    url: Url = _LOCAL_URL,
    name: Annotated[str | None, typer.Option(help="A label; by default the file's name.")] = None,
    key: Annotated[
        str | None, typer.Option(help="Tells apart runs of one and the same job.")
    ] = None,
) -> None:
    """Upload a job and print its id. The same job again gets the same id."""
    print(distwri.Client(url).submit(job, name=name, key=key))


@app.command()
def status(job_id: JobId, url: Url = _LOCAL_URL, as_json: AsJson = False) -> None:
    """Print a job's state."""
    found = distwri.Client(url).status(job_id)
    print(json.dumps(asdict(found)) if as_json else _line(found))


@app.command()
def jobs(url: Url = _LOCAL_URL, as_json: AsJson = False) -> None:
    """List the service's jobs."""
    found = distwri.Client(url).jobs()
    if as_json:
        print(json.dumps([asdict(job) for job in found]))
    else:
        for job in found:
            print(_line(job))


@app.command()
def watch(job_id: JobId, url: Url = _LOCAL_URL) -> None:
    """Follow a job until it ends; the exit status is 0 only if it is done."""
    for latest in distwri.Client(url).watch(job_id):
        say(_line(latest))
    if latest.verdict is not None:
        say(verdict_text(latest.verdict))
    if latest.state != "done":
        raise DistwriError(f"job {job_id} is {latest.state}")


@app.command()
def fetch(
    job_id: JobId,
    out: Annotated[Path, typer.Option(help="The run store to write.")],
    url: Url = _LOCAL_URL,
) -> None:
    """Download a job's run as it stands."""
    run = distwri.Client(url).fetch(job_id, out)
    say(f"{out} holds the run, which is {run.state}, up to iteration {run.rows - 1}")
    if run.verdict is not None:
        say(verdict_text(run.verdict))


@app.command()
def cancel(job_id: JobId, url: Url = _LOCAL_URL) -> None:
    """Stop a job. What it has stored stays."""
    print(_line(distwri.Client(url).cancel(job_id)))


@app.command()
def resume(job_id: JobId, url: Url = _LOCAL_URL) -> None:
    """Go on with a cancelled or failed job."""
    print(_line(distwri.Client(url).resume(job_id)))


def _line(job: Status) -> str:
    reached = (
        "" if job.iteration is None else f"iteration {job.iteration}  objective {job.objective:.6e}"
    )
    grade = "" if job.verdict is None else f"verdict: {job.verdict['grade']}"
    parts = job.id, f"{job.state:<9}", job.name, reached, grade, job.message
    return plain("  ".join(filter(None, parts)).replace("\n", " "))
