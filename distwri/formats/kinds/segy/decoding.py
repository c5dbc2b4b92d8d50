"""Read header fields and samples, given a file's layout.

segyio refuses long traces and extra trace headers, and misreads IBM floats that are not normalised.
"""

import itertools
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import segyio

from distwri.arrays import Array, batches
from distwri.errors import InputError
from distwri.formats.kinds.segy.layout import TRACE_HEADER_BYTES, FileLayout
from distwri.formats.kinds.segy.standard import IBM_FLOAT

_MAPPED_BYTES = 2**24  # at a time, since an open map counts as the process's memory
_FIRST_BYTES = sorted({*segyio.tracefield.keys.values(), TRACE_HEADER_BYTES + 1})
_FIELD_TYPES = {first: f"i{after - first}" for first, after in itertools.pairwise(_FIRST_BYTES)}
# What the first byte of an IBM float, a sign and a power of 16, makes of its 24-bit fraction.
_IBM_FACTORS = np.outer([1, -1], 16.0 ** (np.arange(128) - 64) / 2**24).ravel()


def read_fields(path: Path, layout: FileLayout, first_bytes: Iterable[int]) -> dict[int, Array]:
    """Every trace's value of these fields. Past the standard header they are doubles."""
    wanted = sorted({int(byte) for byte in first_bytes})
    trace_type = np.dtype(
        {
            "names": [str(byte) for byte in wanted],
            "formats": [layout.byte_order + _FIELD_TYPES.get(byte, "f8") for byte in wanted],
            "offsets": [byte - 1 for byte in wanted],
            "itemsize": layout.trace_bytes,
        }
    )
    fields = {byte: np.empty(layout.count) for byte in wanted}
    for chunk in batches(layout.count, max(_MAPPED_BYTES // layout.trace_bytes, 1)):
        start = layout.start + chunk.start * layout.trace_bytes
        traces = np.memmap(path, trace_type, "r", start, (chunk.stop - chunk.start,))
        for byte, values in fields.items():
            values[chunk] = traces[str(byte)]
    return fields


def sample_type(layout: FileLayout) -> np.dtype:
    return np.dtype("f4") if layout.code == IBM_FLOAT else layout.stored_type.newbyteorder("=")


def read_samples(path: Path, layout: FileLayout, traces: Array) -> Array:
    """(len(traces), samples): the traces with these rising indices."""
    values = np.empty((len(traces), layout.samples), sample_type(layout))
    ends = [0, *(np.flatnonzero(np.diff(traces) != 1) + 1).tolist(), len(traces)]
    with path.open("rb") as file:
        for first, after in itertools.pairwise(ends):  # each run of neighbours takes one read
            file.seek(layout.start + int(traces[first]) * layout.trace_bytes)
            run = np.empty((after - first, layout.trace_bytes), np.uint8)
            if file.readinto(run.data) < run.size:
                raise InputError("is truncated")
            stored = run[:, layout.header_bytes :].view(layout.stored_type)
            with np.errstate(over="ignore"):  # an IBM float can pass the largest single
                values[first:after] = _from_ibm(stored) if layout.code == IBM_FLOAT else stored
    return values


def _from_ibm(words: Array) -> Array:
    return (words & 0xFFFFFF) * _IBM_FACTORS[words >> 24]
