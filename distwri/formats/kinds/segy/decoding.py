"""Read header fields and samples, given a file's layout.

segyio refuses long traces and extra trace headers, and misreads IBM floats that are not normalised.
"""

import itertools
from collections.abc import Iterable

import numpy as np
import segyio

from distwri.arrays import Array, batches, compacted
from distwri.errors import InputError
from distwri.formats.kinds.segy.layout import TRACE_HEADER_BYTES, FileLayout
from distwri.formats.kinds.segy.standard import IBM_FLOAT
from distwri.formats.remote import AnyPath, RemoteFile, byte_ranges
from distwri.progress import Progress

_BYTES_FROM_DISK, _BYTES_FROM_S3 = 2**21, 2**25  # at a time; a request takes long
_SKIPPED_BYTES = 2**15  # to read through shorter traces is quicker than to ask for each header
_WEIGHTING = slice(168, 170)  # of a trace header
_FIRST_BYTES = sorted({*segyio.tracefield.keys.values(), TRACE_HEADER_BYTES + 1})
_FIELD_TYPES = {first: f"i{after - first}" for first, after in itertools.pairwise(_FIRST_BYTES)}
# What the first byte of an IBM float, a sign and a power of 16, makes of its 24-bit fraction.
_IBM_FACTORS = np.outer([1, -1], 16.0 ** (np.arange(128) - 64) / 2**24).ravel()


def read_fields(path: AnyPath, layout: FileLayout, first_bytes: Iterable[int]) -> dict[int, Array]:
    """Every trace's value of these fields. Past the standard header they are doubles.

    They come as doubles, and one that never changes as a view that takes no memory.
    """
    skips = layout.trace_bytes > _SKIPPED_BYTES
    length = layout.header_bytes if skips else layout.trace_bytes
    wanted = sorted({int(byte) for byte in first_bytes})
    trace_type = np.dtype(
        {
            "names": [str(byte) for byte in wanted],
            "formats": [layout.byte_order + _FIELD_TYPES.get(byte, "f8") for byte in wanted],
            "offsets": [byte - 1 for byte in wanted],
            "itemsize": length,
        }
    )
    fields = {byte: np.empty(layout.count, trace_type[str(byte)]) for byte in wanted}
    progress = Progress(f"reading the headers of {path.name}")
    at_once = _BYTES_FROM_S3 if isinstance(path, RemoteFile) else _BYTES_FROM_DISK
    for chunk in batches(layout.count, at_once // max(length, _SKIPPED_BYTES * skips)):
        first, after = (layout.start + n * layout.trace_bytes for n in (chunk.start, chunk.stop))
        starts = range(first, after, layout.trace_bytes)
        ranges = [(start, start + length) for start in starts] if skips else [(first, after)]
        traces = np.frombuffer(_whole_ranges(path, ranges), trace_type)
        for byte, values in fields.items():
            values[chunk] = traces[str(byte)]
        progress.say(f"{chunk.stop:,} of {layout.count:,} traces")
    return {byte: compacted(fields.pop(byte).astype(float)) for byte in wanted}


def sample_type(layout: FileLayout, weighted: bool = False) -> np.dtype:
    stored = np.dtype("f4") if layout.code == IBM_FLOAT else layout.stored_type.newbyteorder("=")
    return np.result_type(stored, np.float32) if weighted else stored


def read_samples(path: AnyPath, layout: FileLayout, traces: Array, weighted: bool = False) -> Array:
    """(len(traces), samples): the traces with these rising indices.

    If `weighted`, each is divided by 2 to the power of the weighting factor in its header.
    """
    ends = [0, *(np.flatnonzero(np.diff(traces) != 1) + 1).tolist(), len(traces)]
    starts = layout.start + traces.astype(np.int64) * layout.trace_bytes
    ranges = [  # each run of neighbours takes one read
        (int(starts[first]), int(starts[after - 1]) + layout.trace_bytes)
        for first, after in itertools.pairwise(ends)
    ]
    rows = np.frombuffer(_whole_ranges(path, ranges), np.uint8).reshape(len(traces), -1)
    stored = rows[:, layout.header_bytes :].view(layout.stored_type)
    with np.errstate(all="ignore"):  # an IBM float can pass the largest single
        values = _from_ibm(stored) if layout.code == IBM_FLOAT else stored
        values = values.astype(sample_type(layout, weighted))
        if weighted:
            return np.ldexp(values, -rows[:, _WEIGHTING].view(layout.byte_order + "i2"))
    return values


def _whole_ranges(path: AnyPath, ranges: list[tuple[int, int]]) -> bytes:
    found = b"".join(byte_ranges(path, ranges))
    if len(found) < sum(stop - start for start, stop in ranges):
        raise InputError("is truncated")
    return found


def _from_ibm(words: Array) -> Array:
    return (words & 0xFFFFFF) * _IBM_FACTORS[words >> 24]
