"""Run the paper's experiments side by side, and write them up as one page."""

import logging
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from distwri.cluster.dask_pool import LocalPool, open_pool
from distwri.errors import InputError
from distwri.formats.files import reading, require_writable
from distwri.formats.table import read_table
from distwri.job.model import Model
from distwri.paper import conditioning, sections
from distwri.report.page import Heading, Part, write_page

log = logging.getLogger(__name__)

NOISE_PERCENTS = 10, 20  # of the data's norm
LANDSCAPE_POINTS = 50  # along each side; every point costs a factorisation

_INTRODUCTION = (
    "The experiments of T. van Leeuwen and F. J. Herrmann, A penalty method for PDE-constrained "
    "optimization in inverse problems, as distwri runs them. Nothing is tuned to match. The error "
    "is ‖m − m*‖/‖m*‖, and one PDE solve covers all experiments."
)


def reproduce(folder: Path, overthrust_file: Path | None, workers: int) -> Path:
    """Write the page and its pictures into a folder, and return the page's path."""
    require_writable(folder / "index.html", overwrite=True)
    experiments: dict[str, Callable[[], list[Part]]] = {
        "condition numbers": conditioning.section,
        "DC resistivity": sections.resistivity,
        "ultrasound": sections.ultrasound,
        "noise": partial(sections.noise, NOISE_PERCENTS),
        "landscapes": partial(sections.landscapes, LANDSCAPE_POINTS),
    }
    ending: list[Part] = [Heading("Overthrust"), "Not run: name the model file with --overthrust."]
    if overthrust_file is not None:
        with reading(overthrust_file) as path:
            velocity = Model(read_table(path), 25.0).values
            if velocity.shape != (201, 801):
                raise InputError(f"has shape {velocity.shape}; Overthrust at 25 m has (201, 801)")
        experiments["Overthrust from start I"] = partial(sections.overthrust, velocity, True)
        experiments["Overthrust from start II"] = partial(sections.overthrust, velocity, False)
        ending = []

    parts: list[Part] = [_INTRODUCTION]
    with closing(open_pool(workers)) as pool:
        if isinstance(pool, LocalPool):  # each is small, so a worker runs a whole experiment
            experiments = {
                name: pool.client.submit(run, pure=False).result
                for name, run in experiments.items()
            }
        for name, run in experiments.items():
            parts += run()
            log.info("finished: %s", name)
    return write_page(folder, "The penalty method paper, reproduced", parts + ending)
