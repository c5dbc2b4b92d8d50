"""SEG-Y: shot records, and models as vertical traces."""

import math
from pathlib import Path

import numpy as np

from distwri.formats.format import Format, ModelHints
from distwri.formats.kinds.segy.layout import segy_layout, segy_order
from distwri.formats.kinds.segy.reading import SegyFile
from distwri.formats.kinds.segy.volume_output import write_volume
from distwri.formats.kinds.segy.volumes import read_volume
from distwri.formats.kinds.segy.writing import require_segy, write_segy


def _resembles_segy(path: Path, hints: ModelHints) -> bool:
    """Raw values can pass for a header by chance, so a file of just their size is taken as raw."""
    raw_bytes = math.prod(hints.shape) * np.dtype(hints.dtype).itemsize if hints.shape else None
    return path.stat().st_size != raw_bytes and segy_order(path) is not None


FORMAT = Format(
    "SEG-Y",
    (".sgy", ".segy"),
    resembles=_resembles_segy,
    read_model=lambda path, hints: read_volume(path, segy_layout(path), hints.shape),
    depth_fastest=True,
    write_model=write_volume,
    write_gathers=write_volume,
    open_records=lambda path: SegyFile.of(path, segy_layout(path)),
    write_survey=write_segy,
    require_records=require_segy,
)
