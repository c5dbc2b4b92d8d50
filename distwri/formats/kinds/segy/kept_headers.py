"""The headers of a survey's SEG-Y or SU files, which other traces may be written under."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from segyio import BinField, TraceField

from distwri.arrays import Array, Flags, batches
from distwri.errors import InputError
from distwri.formats.kinds.segy.decoding import FIELD_TYPES
from distwri.formats.kinds.segy.layout import TRACE_HEADER_BYTES
from distwri.formats.kinds.segy.reading import SegyFile
from distwri.formats.kinds.segy.standard import IEEE_FLOAT, SHORT_RANGE
from distwri.formats.kinds.segy.text_header import text_header
from distwri.formats.remote import byte_ranges
from distwri.formats.shots.gathers import FileGathers
from distwri.formats.shots.trace_file import TraceFile
from distwri.job.records import ChosenShots, Gathers

HEADER_NAMES = "file_header", "trace_headers", "trace_places", "trace_scales"
_MOST_KEPT = 2**19  # traces, whose headers are copied along with their samples
_AT_ONCE = 2**22  # bytes
_TEXT_BYTES, _FILE_BYTES = 3200, 3600
_BINARY_FIELDS = "3i24h"  # those of revision 1, from the binary header's first byte
_REVISION = 3500  # bytes ahead of it
_SWAPPED = np.concatenate(
    [np.arange(first - 1, first - 1 + int(kind[1]))[::-1] for first, kind in FIELD_TYPES.items()]
)


@dataclass(frozen=True, eq=False)
class KeptHeaders:
    """Those of N traces in files laid end to end, in SEG-Y's own byte order."""

    file_header: Array  # 3,600 bytes
    trace_headers: Any  # (N, 240) bytes, which can be sliced by trace
    trace_places: Array  # (K, L): each trace's row in those, or −1 for none
    trace_scales: Array  # (K, L): from the survey's samples to those in the file

    @classmethod
    def among(cls, arrays: Mapping[str, Any], shape: tuple[int, ...]) -> Self | None:
        """From untrusted arrays, for (K, L, T) traces."""
        if not all(name in arrays for name in HEADER_NAMES):
            return None
        head, rows, places, scales = (arrays[name] for name in HEADER_NAMES)
        if not (
            (head.shape, rows.shape[1:]) == ((_FILE_BYTES,), (TRACE_HEADER_BYTES,))
            and head.dtype == rows.dtype == np.uint8
            and places.shape == scales.shape == shape[:2]
            and (places.dtype.kind, scales.dtype.kind) == ("i", "f")
            and np.max(places[...]) < rows.shape[0]
        ):
            raise InputError("the headers that are kept of the records do not fit their traces")
        return cls(head[...], rows, places[...], scales[...])

    def write(self, path: Path, traces: Gathers, rows: Array, wanted: Flags | None) -> None:
        """Write the (K, L) `wanted` traces in the files' order. `traces` has these `rows` of K.

        If all are wanted, those that the survey leaves out, such as time breaks, are zero.
        """
        count, samples = self.trace_headers.shape[0], traces.shape[2]
        present = self.trace_places >= 0
        written = np.full(count, wanted is None)
        if wanted is not None:
            written[self.trace_places[present & wanted]] = True
        length = TRACE_HEADER_BYTES + 4 * samples
        starts = _FILE_BYTES + length * (np.cumsum(written) - 1) + TRACE_HEADER_BYTES
        with path.open("wb") as file:
            file.write(self.file_header.tobytes())
            for some in batches(count, max(_AT_ONCE // length, 1)):
                if written[some].any():
                    headers = self.trace_headers[some][written[some]]
                    file.write(np.pad(headers, ((0, 0), (0, 4 * samples))).tobytes())
            for index, shot in enumerate(rows.tolist()):
                own = present[shot] if wanted is None else present[shot] & wanted[shot]
                gather = np.nan_to_num(traces[index][own]) * self.trace_scales[shot, own, None]
                for place, trace in zip(self.trace_places[shot, own], gather, strict=True):
                    file.seek(starts[place])
                    file.write(trace.astype(">f4").tobytes())


class HeadedTraces(ChosenShots):
    """Copied traces, with the headers of the files that they came from."""

    def __init__(self, whole: Gathers, headers: KeptHeaders) -> None:
        super().__init__(whole, np.arange(whole.shape[0]))
        self.headers = headers


def headers_of(traces: Gathers | None) -> KeptHeaders | None:
    """None unless all the traces are, or were, those of SEG-Y or SU files."""
    if isinstance(traces, HeadedTraces):
        return traces.headers
    if isinstance(traces, ChosenShots) and traces.shape == traces.whole.shape:
        return headers_of(traces.whole)
    if not isinstance(traces, FileGathers) or traces.shape[2] >= SHORT_RANGE:
        return None
    if not all(isinstance(_as_stored(file), SegyFile) for file in traces.files):
        return None
    rows = _HeadersInFiles(traces.files, traces.shape[2])
    scales = np.where(traces.signs < 0, -1.0, 1.0).astype(np.float32)
    if any(_as_stored(file).weighted for file in traces.files):
        scales *= np.exp2(np.concatenate(list(rows.exponents()))[traces.places])
    return KeptHeaders(_file_header(traces.files[0], traces.shape[2]), rows, traces.places, scales)


def header_arrays(traces: Gathers | None) -> dict[str, Array]:
    """To go with a copy of the traces. There are none for very many."""
    headers = headers_of(traces)
    if headers is None or headers.trace_headers.shape[0] > _MOST_KEPT:
        return {}
    return {name: getattr(headers, name)[:] for name in HEADER_NAMES}


def with_headers(traces: Gathers, arrays: Mapping[str, Any]) -> Gathers:
    """The traces, with any headers that are among the arrays."""
    headers = KeptHeaders.among(arrays, traces.shape)
    return traces if headers is None else HeadedTraces(traces, headers)


@dataclass(frozen=True, eq=False)
class _HeadersInFiles:
    """They are true of traces of so many samples, at the survey's one interval."""

    files: tuple[TraceFile, ...]
    samples: int

    @property
    def shape(self) -> tuple[int, int]:
        return sum(file.count for file in self.files), TRACE_HEADER_BYTES

    def __getitem__(self, wanted: slice) -> Array:
        start, stop, _ = wanted.indices(self.shape[0])
        parts = []
        for file in self.files:
            if len(own := np.arange(max(start, 0), min(stop, file.count))):
                parts.append(self._read(file, own))
            start, stop = start - file.count, stop - file.count
        return np.concatenate(parts)

    def exponents(self) -> Iterator[Array]:
        """The weighting factors that have been applied to the samples."""
        for file in self.files:
            for some in batches(file.count, _AT_ONCE // TRACE_HEADER_BYTES):
                headers = self._read(file, np.arange(some.start, some.stop))
                yield (
                    _short(headers, TraceField.TraceWeightingFactor, ">i2")
                    * _as_stored(file).weighted
                )

    def _read(self, file: TraceFile, traces: Array) -> Array:
        stored = _as_stored(file)
        layout = stored.layout
        ranges = [
            (start, start + TRACE_HEADER_BYTES) for start in layout.starts_of(traces).tolist()
        ]
        with stored.kept.reading() as path:
            found = bytearray().join(byte_ranges(path, ranges))
        headers = np.frombuffer(found, np.uint8).reshape(-1, TRACE_HEADER_BYTES)
        if layout.byte_order == "<":
            headers = np.ascontiguousarray(headers[:, _SWAPPED])
        if layout.su:  # which has no scalar for its delays
            _short(headers, TraceField.ScalarTraceHeader)[:] = 0
        counts = _short(headers, TraceField.TRACE_SAMPLE_COUNT)
        counts[counts != 0] = self.samples
        if file is not stored:
            _short(headers, TraceField.TRACE_SAMPLE_INTERVAL)[:] = _microseconds(file)
        return headers


def _as_stored(file: Any) -> Any:
    """A file that is resampled holds the one that it reads."""
    return _as_stored(file.file) if hasattr(file, "file") else file


def _microseconds(resampled: Any) -> int:
    return round(1e6 * resampled.interval) % SHORT_RANGE


def _short(headers: Array, first_byte: int, kind: str = ">u2") -> Array:
    """A view of one field of two bytes."""
    return headers.view(kind)[:, (first_byte - 1) // 2]


def _file_header(file: TraceFile, samples: int) -> Array:
    """For traces of one length in IEEE floats, with no extended headers."""
    stored, header = _as_stored(file), bytearray(_FILE_BYTES)
    layout = stored.layout
    with stored.kept.reading() as path:
        found = byte_ranges(path, [(0, _FILE_BYTES)])[0]
    fields = {BinField.Format: IEEE_FLOAT, BinField.Samples: samples, BinField.ExtendedHeaders: 0}
    if layout.su:
        header[:_TEXT_BYTES] = text_header("shot records", []).encode("cp037")
        first_byte = TraceField.TRACE_SAMPLE_INTERVAL - 1
        fields[BinField.Interval] = struct.unpack_from(f"{layout.byte_order}H", found, first_byte)[
            0
        ]
    elif layout.byte_order == ">" and 2 not in found[_REVISION : _REVISION + 2]:
        header[:] = found
    else:  # as revision 1, without what revision 2 has added
        header[:_TEXT_BYTES] = found[:_TEXT_BYTES]
        values = struct.unpack_from(layout.byte_order + _BINARY_FIELDS, found, _TEXT_BYTES)
        struct.pack_into(f">{_BINARY_FIELDS}", header, _TEXT_BYTES, *values)
        header[_REVISION], fields[BinField.TraceFlag] = 1, 1
    if file is not stored:
        fields[BinField.Interval] = _microseconds(file)
    for first_byte, value in fields.items():
        struct.pack_into(">H", header, first_byte - 1, value)
    return np.frombuffer(header, np.uint8)
