"""Seismic Unix: SEG-Y's traces and trace headers, with no file header."""

from dataclasses import replace

import numpy as np

from distwri.errors import InputError
from distwri.formats.format import Format
from distwri.formats.kinds.raw import implausible_share
from distwri.formats.kinds.segy.layout import (
    BYTE_ORDERS,
    SAMPLE_COUNT,
    TRACE_HEADER_BYTES,
    FileLayout,
    walked,
)
from distwri.formats.kinds.segy.reading import SegyFile
from distwri.formats.kinds.segy.volumes import read_volume
from distwri.formats.remote import AnyPath

_COUNT_BYTES = slice(SAMPLE_COUNT - 1, SAMPLE_COUNT + 1)
_EXAMINED_BYTES = 2**20


def _layout(path: AnyPath) -> FileLayout:
    """Find the byte order in which whole traces fill the file, with the most plausible samples."""
    with path.open("rb") as file:
        start = file.read(_EXAMINED_BYTES)
    implausible = {}
    for order in BYTE_ORDERS:
        samples = int.from_bytes(start[_COUNT_BYTES], "big" if order == ">" else "little")
        layout = FileLayout(order, start=0, count=1, samples=samples, su=True)
        count, rest = divmod(path.stat().st_size, length := layout.trace_bytes)
        if not samples or rest:
            continue
        whole_traces = start[: len(start) // length * length]
        traces = np.frombuffer(whole_traces, np.uint8).reshape(-1, length)
        counts = traces[:, _COUNT_BYTES]
        if (counts[counts.any(axis=1)] == counts[0]).all():  # a blank trace has been lost
            values = traces[:, TRACE_HEADER_BYTES:].view(layout.stored_type)
            implausible[replace(layout, count=count)] = implausible_share(values)
    for order in () if implausible else BYTE_ORDERS:
        if found := walked(path, FileLayout(order, 0, 0, 0, su=True), path.stat().st_size):
            return found
    if not implausible:
        raise InputError("is truncated, or not in SU format")
    return min(implausible, key=lambda layout: implausible[layout])


FORMAT = Format(
    "SU",
    (".su",),
    read_model=lambda path, hints: read_volume(path, _layout(path), hints.shape),
    depth_fastest=True,
    open_records=lambda path: SegyFile.of(path, _layout(path)),
)
