"""Write models, images and image gathers for other programs."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from distwri.arrays import Flags, Reals
from distwri.errors import InputError
from distwri.formats.files import PathLike, replacing, require_writable
from distwri.formats.grid_values import GridValues
from distwri.formats.registry import grid_writers
from distwri.job.frame import Frame, Line
from distwri.physics.grid import Grid
from distwri.wording import listed


def require_writable_on_grid(path: PathLike, overwrite: bool, gathers: bool = False) -> None:
    """Refuse, before any work is done, a name that `write_on_grid` cannot or must not write."""
    require_grid_format(path, gathers)
    require_writable(path, overwrite)


def require_grid_format(path: PathLike, gathers: bool = False) -> None:
    _writer(path, gathers)


def write_on_grid(
    path: PathLike,
    values: Reals,
    grid: Grid,
    label: str,
    place: Frame | Line | None = None,
    coverage: Reals | None = None,
    offsets: ArrayLike | None = None,
    air: Flags | None = None,
) -> None:
    """Write the format that the suffix names. The file appears only once it is whole.

    `place` is a survey's `place_on_map`. With rising `offsets` in metres, the values are image
    gathers of shape (offsets, *grid). Only VTK and tables hold `coverage`, and leave out the `air`.
    """
    write = _writer(path, offsets is not None)
    metres = None if offsets is None else np.asarray(offsets, float)
    shape = grid.shape if metres is None else (len(metres), *grid.shape)
    with replacing(path) as scratch:
        write(scratch, GridValues(values.reshape(shape), grid, label, place, coverage, metres, air))


def _writer(path: PathLike, gathers: bool) -> Callable[[Path, GridValues], None]:
    writers = grid_writers(gathers)
    if (suffix := Path(path).suffix.lower()) not in writers:
        what = "image gathers are" if gathers else "a model or an image is"
        raise InputError(f"{path}: {what} exported as {listed(writers, 'or')}")
    return writers[suffix]
