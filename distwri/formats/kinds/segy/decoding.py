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
from distwri.job.fourier import constant_bias
from distwri.progress import Progress

_BYTES_FROM_DISK, _BYTES_FROM_S3 = 2**21, 2**25  # at a time; a request takes long
_SKIPPED_BYTES = 2**15  # to read through shorter traces is quicker than to ask for each header
_WEIGHTING = slice(168, 170)  # of a trace header
_FIRST_BYTES = sorted({*segyio.tracefield.keys.values(), TRACE_HEADER_BYTES + 1})
FIELD_TYPES = {first: f"i{after - first}" for first, after in itertools.pairwise(_FIRST_BYTES)}
# What the first byte of an IBM float, a sign and a power of 16, makes of its 24-bit fraction.
_IBM_FACTORS = np.outer([1, -1], 16.0 ** (np.arange(128) - 64) / 2**24).ravel()


def read_fields(path: AnyPath, layout: FileLayout, first_bytes: Iterable[int]) -> dict[int, Array]:
    """Every trace's value of these fields. Past the standard header they are doubles.

    They come as doubles, and one that never changes as a view that takes no memory.
    """
    skips = layout.trace_bytes > _SKIPPED_BYTES or layout.edges is not None
    length = layout.header_bytes if skips else layout.trace_bytes
    wanted = sorted({int(byte) for byte in first_bytes})
    trace_type = np.dtype(
        {
            "names": [str(byte) for byte in wanted],
            "formats": [layout.byte_order + FIELD_TYPES.get(byte, "f8") for byte in wanted],
            "offsets": [byte - 1 for byte in wanted],
            "itemsize": length,
        }
    )
    fields = {byte: np.empty(layout.count, trace_type[str(byte)]) for byte in wanted}
    progress = Progress(f"reading the headers of {path.name}")
    at_once = _BYTES_FROM_S3 if isinstance(path, RemoteFile) else _BYTES_FROM_DISK
    for chunk in batches(layout.count, at_once // max(length, _SKIPPED_BYTES * skips)):
        edges = layout.starts_of(np.arange(chunk.start, chunk.stop + 1))
        ranges = [(int(edges[0]), int(edges[-1]))]
        if skips:
            ranges = [(start, start + length) for start in edges[:-1].tolist()]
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
    A short one is filled up with its bias, since a step down from that would look like a wave.
    """
    if layout.edges is None:
        return _of_one_length(path, layout, traces, weighted)
    values = np.empty((len(traces), layout.samples), sample_type(layout, weighted))
    lengths = layout.samples_of(traces)
    for length in np.unique(lengths):
        own = lengths == length
        values[own, :length] = samples = _of_one_length(path, layout, traces[own], weighted)
        with np.errstate(all="ignore"):
            values[own, length:] = constant_bias(samples.astype(float))[:, None]
    return values


def _of_one_length(path: AnyPath, layout: FileLayout, traces: Array, weighted: bool) -> Array:
    ends = [0, *(np.flatnonzero(np.diff(traces) != 1) + 1).tolist(), len(traces)]
    starts, stops = layout.starts_of(traces), layout.starts_of(traces + 1)
    ranges = [  # each run of neighbours takes one read
        (int(starts[first]), int(stops[after - 1])) for first, after in itertools.pairwise(ends)
    ]
    rows = np.frombuffer(_whole_ranges(path, ranges), np.uint8).reshape(len(traces), -1)
    stored = _as_numbers(rows[:, layout.header_bytes :], layout)
    with np.errstate(all="ignore"):  # an IBM float can pass the largest single
        values = _from_ibm(stored) if layout.code == IBM_FLOAT else stored
        values = values.astype(sample_type(layout, weighted))
        if weighted:
            return np.ldexp(values, -rows[:, _WEIGHTING].view(layout.byte_order + "i2"))
    return values


def _as_numbers(rows: Array, layout: FileLayout) -> Array:
    """Three bytes become the high ones of four, so that a shift keeps their sign."""
    if layout.sample_bytes != 3:
        return rows.view(layout.stored_type)
    low_byte = (0, 1) if layout.byte_order == ">" else (1, 0)
    words = np.pad(rows.reshape(len(rows), -1, 3), ((0, 0), (0, 0), low_byte))
    return words.view(layout.stored_type)[..., 0] >> 8


def _whole_ranges(path: AnyPath, ranges: list[tuple[int, int]]) -> bytes:
    found = b"".join(byte_ranges(path, ranges))
    if len(found) < sum(stop - start for start, stop in ranges):
        raise InputError("is truncated")
    return found


def _from_ibm(words: Array) -> Array:
    return (words & 0xFFFFFF) * _IBM_FACTORS[words >> 24]
