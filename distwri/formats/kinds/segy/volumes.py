"""Models as SEG-Y: one vertical trace for each position, x fastest."""

import math
from pathlib import Path

import numpy as np
import segyio
from segyio import BinField, TraceField

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.formats.kinds.segy.opening import Dialect, open_traces
from distwri.formats.numpy_files import require_numbers
from distwri.physics.grid import Grid

_MOST_SAMPLES = _LONGEST_INTERVAL = 2**15 - 1
_MOST_COORDINATE = 2**31 - 1
_IEEE_FLOAT, _METRES = 5, 1  # the standard's codes


def read_volume(path: Path, dialect: Dialect, shape: tuple[int, ...] | None) -> Array:
    """Return (traces, samples); or the traces sorted into lines, if they just fill `shape`."""
    with open_traces(path, dialect) as file:
        require_numbers((file.tracecount, len(file.samples)), file.dtype)
        traces = file.trace.raw[:].reshape(file.tracecount, -1)
    if shape and math.prod(shape) == traces.size and shape[-1] == traces.shape[-1]:
        return traces.reshape(shape)
    return traces


def write_volume(path: Path, values: Reals, grid: Grid, label: str) -> None:
    if grid.shape[0] > _MOST_SAMPLES:
        raise InputError(f"SEG-Y holds at most {_MOST_SAMPLES:,} samples a trace; export to .npy")
    nodes = grid.coordinates()
    y, x = np.meshgrid(nodes.get("y", [0.0]), nodes.get("x", [0.0]), indexing="ij")
    # The finest of the standard's scalars with which every coordinate fits in 32 bits.
    largest = np.abs([x, y]).max()
    scalar = next((s for s in (10000, 1000, 100, 10) if s * largest < _MOST_COORDINATE), 1)
    millimetres = round(1e3 * grid.spacing[0])
    interval = millimetres if 0 < millimetres <= _LONGEST_INTERVAL else 0
    specification = segyio.spec()
    specification.format, specification.tracecount = _IEEE_FLOAT, x.size
    specification.samples = range(grid.shape[0])
    lines = [
        f"distwri: {label}, in depth",
        f"axes {' '.join(grid.axes)}; nodes {' '.join(map(str, grid.shape))}",
        f"spacing in m: {' '.join(f'{step:.10g}' for step in grid.spacing)}",
        f"origin in m: {' '.join(f'{first:.12g}' for first in grid.origin)}",
        "the sample interval is the depth step in mm, or 0 if that does not fit",
    ]
    with segyio.create(str(path), specification) as file:
        file.text[0] = segyio.tools.create_text_header(dict(enumerate(lines, 1)))
        file.bin.update(
            {
                BinField.Interval: interval,
                BinField.IntervalOriginal: interval,
                BinField.MeasurementSystem: _METRES,
            }
        )
        file.trace = np.ascontiguousarray(values.reshape(len(values), -1).T, np.float32)
        for trace, (inline, crossline) in enumerate(np.ndindex(x.shape)):
            file.header[trace] = {
                TraceField.CDP: trace + 1,
                TraceField.INLINE_3D: inline + 1,
                TraceField.CROSSLINE_3D: crossline + 1,
                TraceField.SourceGroupScalar: -scalar,
                TraceField.CDP_X: round(scalar * x.item(trace)),
                TraceField.CDP_Y: round(scalar * y.item(trace)),
                TraceField.TRACE_SAMPLE_COUNT: grid.shape[0],
                TraceField.TRACE_SAMPLE_INTERVAL: interval,
            }
