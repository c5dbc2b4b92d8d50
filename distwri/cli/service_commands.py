"""The commands that run a service or talk to one."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import distwri
from distwri.cli.options import JobFile, Scheduler, Threads, Workers, placement
from distwri.cli.terminal import say
from distwri.errors import DistwriError
from distwri.status import Status, verdict_text
from distwri.wording import counted, duration, one_line, plain

app = typer.Typer()

_PORT = 8642
_LOCAL_URL = f"http://127.0.0.1:{_PORT}"

Url = Annotated[str, typer.Option(envvar="DISTWRI_URL", help="The service's address.")]
JobId = Annotated[
    str, typer.Argument(metavar="ID", help="What `submit` printed, its start, or the job's name.")
]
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
    max_disk: Annotated[
        int | None, typer.Option(min=1, help="MiB that all jobs and their runs may take.")
    ] = None,
) -> None:
    """Run the service. Its token is DISTWRI_TOKEN, or else generated and printed."""
    from distwri.service import server
    from distwri.service.settings import ServiceSettings

    chosen = ServiceSettings(
        root, runs, allow or (), max_upload * 2**20, max_queued, max_running,
        None if max_disk is None else max_disk * 2**20,
    )  # fmt: skip
    server.serve(chosen, host, port, **placement(workers, threads, scheduler))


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
    """Print a job's state, times, warnings and verdict."""
    found = distwri.Client(url).status(job_id)
    print(
        json.dumps(asdict(found)) if as_json else plain("\n".join([_line(found), *_details(found)]))
    )


@app.command()
def logs(job_id: JobId, url: Url = _LOCAL_URL) -> None:
    """Print what a job has said so far."""
    for line in distwri.Client(url).logs(job_id):
        print(one_line(line))


@app.command()
def settings(job_id: JobId, url: Url = _LOCAL_URL) -> None:
    """Print a job's settings, as JSON."""
    print(json.dumps(distwri.Client(url).settings(job_id), indent=2))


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
    said: set[str] = set()
    for latest in distwri.Client(url).watch(job_id):
        for line in [*(f"warning: {one_line(text)}" for text in latest.warnings), _line(latest)]:
            if line not in said:
                say(line)
            said.add(line)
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
    for text in run.warnings:
        say(f"warning: {text}")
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


@app.command()
def extend(
    job_id: JobId,
    iterations: Annotated[int, typer.Option(min=1, help="In place of the job's own number.")],
    url: Url = _LOCAL_URL,
) -> None:
    """Give a job more iterations, and go on from where it is."""
    print(_line(distwri.Client(url).extend(job_id, iterations)))


@app.command()
def delete(job_id: JobId, url: Url = _LOCAL_URL) -> None:
    """Stop a job if it runs, and remove it with its run. That cannot be undone."""
    client = distwri.Client(url)
    found = client.status(job_id)
    client.delete(found.id)
    print(one_line(f"{found.id}  deleted  {found.name}").rstrip())


def _line(job: Status) -> str:
    parts = [job.id, f"{job.state:<9}", job.name]
    if job.place is not None:
        parts.append(f"place {job.place}")
    if job.iteration is not None:
        parts.append(f"iteration {job.iteration}  objective {job.objective:.6e}")
    if job.state == "running" and job.progress is not None:
        left = f", about {duration(job.seconds_left)} left" if job.seconds_left else ""
        parts.append(f"{job.progress:.0%}{left}")
    if job.verdict is not None:
        parts.append(f"verdict: {job.verdict['grade']}")
    if job.warnings:
        parts.append(counted(len(job.warnings), "warning"))
    return one_line("  ".join(filter(None, [*parts, job.message])))


def _details(job: Status) -> list[str]:
    facts = {
        "submitted": job.submitted,
        "started": job.started,
        "finished": job.finished,
        "computing": job.seconds and duration(job.seconds),
        "stage": job.stage,
        "on disk": job.disk_bytes and f"{job.disk_bytes / 2**20:,.1f} MiB",
    }
    lines = [f"  {label:<10} {value}" for label, value in facts.items() if value]
    lines += [f"warning: {one_line(text)}" for text in job.warnings]
    return lines if job.verdict is None else [*lines, verdict_text(job.verdict)]
