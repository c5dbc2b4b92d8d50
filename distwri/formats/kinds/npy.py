"""NumPy's .npy: one array."""

from pathlib import Path

import numpy as np

from distwri.arrays import Reals
from distwri.formats.format import Format
from distwri.formats.numpy_files import read_npy
from distwri.physics.grid import Grid


def _write_model(path: Path, values: Reals, grid: Grid, label: str) -> None:
    with path.open("wb") as file:  # given a name, NumPy would add .npy to .NPY
        np.save(file, values)


FORMAT = Format(
    "NPY",
    (".npy",),
    signatures=(b"\x93NUMPY",),
    read_model=lambda path, hints: read_npy(path),
    write_model=_write_model,
    read_array=read_npy,
)
