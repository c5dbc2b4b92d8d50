"""Read models from SEG-Y: one vertical trace for each position, x fastest."""

import math
from pathlib import Path

import numpy as np

from distwri.arrays import batches
from distwri.errors import InputError
from distwri.formats.kinds.segy.decoding import read_samples, sample_type
from distwri.formats.kinds.segy.layout import FileLayout
from distwri.formats.kinds.segy.model_axes import model_axes
from distwri.formats.labelled import Labelled
from distwri.formats.numpy_files import require_numbers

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
