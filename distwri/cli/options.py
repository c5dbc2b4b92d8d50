"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from distwri.errors import InputError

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
ServiceUrl = Annotated[
    str | None,
    typer.Option(help="Have the service at this address do it, for its job of that id or name."),
]


def numbers_in(text: str | None, option: str) -> list[float] | None:
    try:
        return None if text is None else [float(each) for each in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers between commas, not {text!r}") from None


def refuse_beside_url(**given: Any) -> None:
    """Options for work that is done here."""
    if named := [name for name, value in given.items() if value is not None]:
        raise InputError(f"--{named[0]} does not go with --url, since the service does the work")


def placement(workers: int | None, threads: int, scheduler: str | None) -> dict[str, Any]:
    if workers is None and scheduler is None:
        from dask.system import CPU_COUNT

        workers = min(max(CPU_COUNT // max(threads, 1), 1), _MOST_DEFAULT_WORKERS)
    return {"workers": workers, "threads": threads, "scheduler": scheduler}
