"""Messages and progress on standard error."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        say(prefix + self.format(record))


def plain(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def show_messages() -> None:
    log = logging.getLogger("distwri")
    log.handlers, log.propagate = [_Handler()], False
    log.setLevel(logging.INFO)
    if os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical") == "critical":
        _mute_dask()


def _mute_dask() -> None:
    """We report a lost connection ourselves."""
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    # Importing Dask, which comes later, gives these a level and a handler of their own.
    for name in ("distributed.client", "distributed.gc", "tornado.application"):
        logging.getLogger(name).disabled = True


@contextmanager
def progress(title: str) -> Iterator[Callable[[Mapping[str, float]], None]]:
    """Yield an observer that prints each row of the history, under a spinner on a terminal."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    def show(row: Mapping[str, float]) -> None:
        say(
            f"iteration {row['iteration']:>4}  stage {row['stage']}  "
            f"objective {row['objective']:.6e}  gradient {row['gradient_norm']:.3e}  "
            f"{row['pde_solves']:>5} solves  {row['seconds']:.1f} s"
        )

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        bar.add_task(title)
        yield show
