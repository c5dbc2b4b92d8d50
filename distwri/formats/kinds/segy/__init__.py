"""SEG-Y, through segyio: shot records, and models as vertical traces."""

import math
from pathlib import Path

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.format import Format, ModelHints
from distwri.formats.kinds.segy.opening import Dialect, segy_order
from distwri.formats.kinds.segy.reading import SegyFile
from distwri.formats.kinds.segy.volumes import read_volume, write_volume
from distwri.formats.kinds.segy.writing import require_segy, write_segy


def _read_model(path: Path, hints: ModelHints) -> Array:
    return read_volume(path, _dialect(path), hints.shape)


def _open_records(path: Path) -> SegyFile:
    return SegyFile.of(path, _dialect(path))


def _dialect(path: Path) -> Dialect:
    order = segy_order(path)
    if order is None:
        raise InputError("is truncated, or not in SEG-Y format")
    return Dialect(order)


def _resembles_segy(path: Path, hints: ModelHints) -> bool:
    """Raw values can pass for a header by chance, so a file of just their size is taken as raw."""
    if (
        hints.shape
        and math.prod(hints.shape) * np.dtype(hints.dtype).itemsize == path.stat().st_size
    ):
        return False
    return segy_order(path) is not None


FORMAT = Format(
    "SEG-Y",
    (".sgy", ".segy"),
    resembles=_resembles_segy,
    read_model=_read_model,
    depth_fastest=True,
    write_model=write_volume,
    open_records=_open_records,
    write_survey=write_segy,
    require_records=require_segy,
)
