"""The wells that a job names."""

import numpy as np

from distwri.errors import InputError
from distwri.formats.files import PathLike, reading
from distwri.formats.table import read_named
from distwri.job.well import Well
from distwri.physics.grid import Grid


def read_well(location: PathLike, grid: Grid) -> Well:
    with reading(location) as path:
        table = read_named(path, ("vp", "depth", "y", "x"), ("vp",))
        names = ["depth", *grid.axes[1:]]
        if missing := [name for name in names if name not in table.columns]:
            raise InputError(f"needs a column {missing[0]}")
        positions = np.column_stack([table.in_si(name, "length") for name in names])
        return Well(positions, table.in_si("vp", "speed"), path.stem)
