"""Find where a SEG-Y or SU file's traces lie, in whichever byte order and revision it has."""

import itertools
import math
import struct
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from distwri.errors import InputError
from distwri.formats.kinds.segy.standard import IEEE_FLOAT, IN_FEET
from distwri.formats.remote import AnyPath

BYTE_ORDERS = (">", "<")
TRACE_HEADER_BYTES = 240
SAMPLE_COUNT = 115  # a trace header's field; all go by their first byte, counted from 1
MOST_SAMPLES = 2**24  # of one trace

_TEXT_BYTES, _FILE_HEADER_BYTES = 3200, 3600
_SAMPLE_TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4"}
_SAMPLE_TYPES |= {11: "u2", 12: "u8", 16: "u1"}
_MOST_EXTRA_HEADERS = 255  # of one trace
_MOST_TEXT_HEADERS = 1000  # that are searched for the last, where their number is left open
_REVISION = slice(3500, 3502)  # a byte each for the major and the minor number

# The binary header's fields, by their first byte.
_INTERVAL = 3217
_SAMPLES = 3221
_SAMPLE_FORMAT = 3225
_MEASUREMENT_SYSTEM = 3255
_TEXT_HEADER_COUNT = 3505
# Those that revision 2 added.
_LONG_SAMPLES = 3269
_EXACT_INTERVAL = 3273
_EXTRA_HEADER_COUNT = 3507
_FIRST_TRACE_OFFSET = 3521
_TRAILER_COUNT = 3529


@dataclass(frozen=True)
class FileLayout:
    """Traces of one length, one after the other, and what the file's own header says of them."""

    byte_order: str
    start: int  # of the first trace
    count: int
    samples: int
    code: int = IEEE_FLOAT
    extra_headers: int = 0  # of each trace, after the standard one
    su: bool = False
    interval: int = 0  # µs
    exact_interval: float = 0.0  # µs; revision 2 has it, and it overrides all others
    in_feet: bool = False
    text: str = ""

    @property
    def stored_type(self) -> np.dtype:
        return np.dtype(self.byte_order + _SAMPLE_TYPES[self.code])

    @property
    def header_bytes(self) -> int:
        return TRACE_HEADER_BYTES * (1 + self.extra_headers)

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * self.stored_type.itemsize


def segy_order(path: AnyPath) -> str | None:
    """The byte order in which the sample format's code makes sense, if there is one."""
    with path.open("rb") as file:
        header = file.read(_FILE_HEADER_BYTES)
    if len(header) < _FILE_HEADER_BYTES:
        return None
    for order in BYTE_ORDERS:
        if _field(header, order, _SAMPLE_FORMAT, "h") in _SAMPLE_TYPES:
            return order
    return None


def segy_layout(path: AnyPath) -> FileLayout:
    """Headers are often stale, so of the lengths that they state, take one that fills the file."""
    if (order := segy_order(path)) is None:
        raise InputError("is truncated, or not in SEG-Y format")
    with path.open("rb") as file:
        header, end = file.read(_FILE_HEADER_BYTES), path.stat().st_size

        def field(byte: int, kind: str) -> Any:
            return _field(header, order, byte, kind)

        def later_field(byte: int, kind: str) -> Any:
            """Before revision 2 these bytes were free for private use."""
            return field(byte, kind) if 2 in header[_REVISION] else 0  # some swap the two

        # Revision 2.1 shortened this count to two bytes.
        extra = later_field(_EXTRA_HEADER_COUNT, "H" if header[_REVISION] == b"\2\1" else "I")
        exact_interval = later_field(_EXACT_INTERVAL, "d")
        facts: dict[str, Any] = {
            "code": field(_SAMPLE_FORMAT, "h"),
            "interval": field(_INTERVAL, "H"),
            "exact_interval": exact_interval if 1e-9 < exact_interval < math.inf else 0.0,
            "in_feet": field(_MEASUREMENT_SYSTEM, "h") == IN_FEET,
            "text": _decoded(header[:_TEXT_BYTES]),
        }
        text_headers = _text_headers(file, field(_TEXT_HEADER_COUNT, "h"))
        after_text = _FILE_HEADER_BYTES + _TEXT_BYTES * text_headers
        before_trailers = end - _TEXT_BYTES * max(later_field(_TRAILER_COUNT, "i"), 0)
        starts = dict.fromkeys(
            (later_field(_FIRST_TRACE_OFFSET, "Q"), after_text, _FILE_HEADER_BYTES)
        )
        ends = dict.fromkeys((before_trailers, end))
        for start, stop, extra_headers in itertools.product(starts, ends, (extra, 0)):
            if not _FILE_HEADER_BYTES <= start < stop or extra_headers > _MOST_EXTRA_HEADERS:
                continue
            fitting = []
            in_file_header = later_field(_LONG_SAMPLES, "I"), field(_SAMPLES, "H")
            for samples in (*in_file_header, _count(file, order, start)):
                one = FileLayout(order, start, 1, samples, extra_headers=extra_headers, **facts)
                count, rest = divmod(stop - start, one.trace_bytes)
                if samples and not rest:
                    fitting.append(replace(one, count=count))
            if fitting:
                return _within_limit(max(fitting, key=lambda each: _ends_alike(file, each)))
    if end == _FILE_HEADER_BYTES:
        raise InputError("is truncated, or holds no samples")
    raise InputError("is truncated, or its traces differ in length")


def _within_limit(layout: FileLayout) -> FileLayout:
    if layout.samples > MOST_SAMPLES:
        raise InputError(f"has {layout.samples:,} samples a trace; the limit is {MOST_SAMPLES:,}")
    return layout


def _ends_alike(file: IO[bytes], layout: FileLayout) -> bool:
    """Whether the second and last traces' headers are where the layout expects them."""
    traces = (0, min(1, layout.count - 1), layout.count - 1)
    starts = (layout.start + trace * layout.trace_bytes for trace in traces)
    return len({_count(file, layout.byte_order, start) for start in starts}) == 1


def _count(file: IO[bytes], order: str, start: int) -> int:
    """The sample count in the trace header that begins here."""
    file.seek(start)
    return _field(file.read(TRACE_HEADER_BYTES).ljust(SAMPLE_COUNT + 1), order, SAMPLE_COUNT, "H")


def _text_headers(file: IO[bytes], stated: int) -> int:
    """The number of extended text headers. If it is given as −1, the last says that it is."""
    if stated != -1:
        return max(stated, 0)
    file.seek(_FILE_HEADER_BYTES)
    for count in range(1, _MOST_TEXT_HEADERS):
        if not (text := file.read(_TEXT_BYTES)):
            break
        if "((SEG:ENDTEXT))" in _decoded(text).upper().replace(" ", ""):
            return count
    return 0


def _decoded(text: bytes) -> str:
    """EBCDIC or ASCII, whichever has more spaces."""
    return max((text.decode(name) for name in ("cp037", "latin-1")), key=lambda t: t.count(" "))


def _field(header: bytes, order: str, first_byte: int, kind: str) -> Any:
    return struct.unpack_from(order + kind, header, first_byte - 1)[0]
