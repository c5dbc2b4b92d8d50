"""Seismic Unix: SEG-Y's traces and trace headers, with no file header."""

from pathlib import Path

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.format import Format, ModelHints
from distwri.formats.kinds.raw import implausible_share
from distwri.formats.kinds.segy.opening import BYTE_ORDERS, Dialect
from distwri.formats.kinds.segy.reading import SegyFile
from distwri.formats.kinds.segy.volumes import read_volume

_TRACE_HEADER_BYTES, _SAMPLE_BYTES = 240, 4
_SAMPLE_COUNT = slice(114, 116)  # in a trace header
_EXAMINED_BYTES = 2**20


def _read_model(path: Path, hints: ModelHints) -> Array:
    return read_volume(path, _dialect(path), hints.shape)


def _open_records(path: Path) -> SegyFile:
    return SegyFile.of(path, _dialect(path))


def _dialect(path: Path) -> Dialect:
    """Find the byte order in which whole traces fill the file, with the most plausible samples."""
    with path.open("rb") as file:
        start = file.read(_EXAMINED_BYTES)
    implausible = {}
    for order in BYTE_ORDERS:
        samples = int.from_bytes(start[_SAMPLE_COUNT], order)
        length = _TRACE_HEADER_BYTES + _SAMPLE_BYTES * samples
        if not samples or path.stat().st_size % length:
            continue
        whole_traces = start[: len(start) // length * length]
        traces = np.frombuffer(whole_traces, np.uint8).reshape(-1, length)
        if (traces[:, _SAMPLE_COUNT] == traces[0, _SAMPLE_COUNT]).all():
            floats = np.dtype("f4").newbyteorder(order)
            values = np.frombuffer(traces[:, _TRACE_HEADER_BYTES:].tobytes(), floats)
            implausible[order] = implausible_share(values)
    if not implausible:
        raise InputError("is truncated, or not in SU format")
    return Dialect(min(implausible, key=lambda order: implausible[order]), su=True)


FORMAT = Format(
    "SU", (".su",), read_model=_read_model, depth_fastest=True, open_records=_open_records
)
