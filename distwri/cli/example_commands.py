"""The commands that run built-in cases."""

from pathlib import Path
from typing import Annotated

import typer

from distwri.cli.terminal import progress
from distwri.wording import one_line


def demo(
    out: Annotated[Path, typer.Option(help="The folder for its files.")] = Path("distwri-demo"),
    workers: Annotated[int, typer.Option(help="Local worker processes.")] = 2,
) -> None:
    """Run both of the paper's methods on a skipped cycle, and invert noisy records unaided."""
    from distwri.cli.demo import run_demo

    print(one_line(str(run_demo(out, workers))))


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
    print(one_line(str(page)))
