"""NumPy's .npy: one array."""

from pathlib import Path

import numpy as np

from distwri.formats.format import Format
from distwri.formats.grid_values import GridValues
from distwri.formats.numpy_files import read_npy


def _write(path: Path, model: GridValues) -> None:
    with path.open("wb") as file:  # given a name, NumPy would add .npy to .NPY
        np.save(file, model.values)


FORMAT = Format(
    "NPY",
    (".npy",),
    signatures=(b"\x93NUMPY",),
    read_model=lambda path, hints: read_npy(path),
    write_model=_write,
    write_gathers=_write,
    read_array=read_npy,
)
