"""Models as SEG-Y: one vertical trace for each position, x fastest."""

import math
from pathlib import Path

import numpy as np
from segyio import TraceField

from distwri.arrays import Reals, batches
from distwri.errors import InputError
from distwri.formats.kinds.segy.decoding import read_samples, sample_type
from distwri.formats.kinds.segy.layout import FileLayout
from distwri.formats.kinds.segy.model_axes import grid_notes, model_axes
from distwri.formats.kinds.segy.standard import (
    LENGTHS,
    MOST_LONG,
    MOST_SHORT,
    SCALARS,
    SEISMIC,
    STACKED,
)
from distwri.formats.kinds.segy.text_header import text_header
from distwri.formats.kinds.segy.writing import new_file
from distwri.formats.labelled import Labelled
from distwri.formats.numpy_files import require_numbers
from distwri.physics.grid import Grid

_CHUNK_SAMPLES = 2**20


def read_volume(path: Path, layout: FileLayout, shape: tuple[int, ...] | None) -> Labelled:
    """Return (traces, samples); or the traces sorted into lines, if they just fill `shape`."""
    if layout.edges is not None:
        raise InputError("has traces of several lengths, so it is no model")
    require_numbers((layout.count, layout.samples), sample_type(layout))
    traces = np.empty((layout.count, layout.samples), sample_type(layout))
    for chunk in batches(layout.count, max(_CHUNK_SAMPLES // layout.samples, 1)):
        traces[chunk] = read_samples(path, layout, np.arange(chunk.start, chunk.stop))
    if shape and math.prod(shape) == traces.size and shape[-1] == traces.shape[-1]:
        traces = traces.reshape(shape)
    return Labelled(traces, model_axes(path, layout, traces.shape))


def write_volume(path: Path, values: Reals, grid: Grid, label: str) -> None:
    if grid.shape[0] > MOST_SHORT:
        raise InputError(f"SEG-Y holds at most {MOST_SHORT:,} samples a trace; export to .npy")
    nodes = grid.coordinates()
    y, x = np.meshgrid(nodes.get("y", [0.0]), nodes.get("x", [0.0]), indexing="ij")
    # The finest of the standard's scalars with which every coordinate fits in 32 bits.
    largest = np.abs([x, y]).max()
    if largest >= MOST_LONG:
        raise InputError("SEG-Y's headers cannot hold these coordinates; export to .npy")
    scalar = next((s for s in SCALARS if s * largest < MOST_LONG), 1)
    millimetres = round(1e3 * grid.spacing[0])
    interval = millimetres if 0 < millimetres <= MOST_SHORT else 0
    notes = [*grid_notes(grid), "the sample interval is the depth step in mm, or 0 if too long"]
    with new_file(path, x.size, grid.shape[0], interval, ensemble=1, sorting=STACKED) as file:
        file.text[0] = text_header(f"{label}, in depth", notes)
        file.trace = np.ascontiguousarray(values.reshape(len(values), -1).T, np.float32)
        for trace, (inline, crossline) in enumerate(np.ndindex(x.shape)):
            file.header[trace] = {
                TraceField.TRACE_SEQUENCE_LINE: crossline + 1,
                TraceField.TRACE_SEQUENCE_FILE: trace + 1,
                TraceField.CDP: trace + 1,
                TraceField.CDP_TRACE: 1,
                TraceField.TraceIdentificationCode: SEISMIC,
                TraceField.CoordinateUnits: LENGTHS,
                TraceField.INLINE_3D: inline + 1,
                TraceField.CROSSLINE_3D: crossline + 1,
                TraceField.SourceGroupScalar: -scalar,
                TraceField.CDP_X: round(scalar * x.item(trace)),
                TraceField.CDP_Y: round(scalar * y.item(trace)),
                TraceField.TRACE_SAMPLE_COUNT: grid.shape[0],
                TraceField.TRACE_SAMPLE_INTERVAL: interval,
            }
