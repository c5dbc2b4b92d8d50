"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

_MOST_DEFAULT_WORKERS = 8

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="The job file, in TOML.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", help="A key in place of the job file's, as TOML: 'max_offset = 3000'."),
]
Workers = Annotated[
    int | None,
    typer.Option(help="Local worker processes; 0 works in this one. Default: one a core, up to 8."),
]
Threads = Annotated[int, typer.Option(help="Threads for each local worker.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a running Dask scheduler.")]


def placement(workers: int | None, threads: int, scheduler: str | None) -> dict[str, Any]:
    if workers is None and scheduler is None:
        from dask.system import CPU_COUNT

        workers = min(max(CPU_COUNT // max(threads, 1), 1), _MOST_DEFAULT_WORKERS)
    return {"workers": workers, "threads": threads, "scheduler": scheduler}
