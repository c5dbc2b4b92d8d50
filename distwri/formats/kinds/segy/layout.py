"""Find where a SEG-Y or SU file's traces lie, in whichever byte order and revision it has."""

import itertools
import math
import struct
from array import array
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.kinds.segy.standard import IEEE_FLOAT, IN_FEET
from distwri.formats.remote import AnyPath

BYTE_ORDERS = (">", "<")
TRACE_HEADER_BYTES = 240
SAMPLE_COUNT = 115  # a trace header's field; all go by their first byte, counted from 1
MOST_SAMPLES = 2**24  # of one trace

_TEXT_BYTES, _FILE_HEADER_BYTES = 3200, 3600
_SAMPLE_TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4"}
_SAMPLE_TYPES |= {11: "u2", 12: "u8", 16: "u1", 7: "i4", 15: "u4"}
_THREE_BYTES = (7, 15)  # which are read as four
_WITH_GAIN = 4  # a format that revision 1 declared obsolete
_MOST_EXTRA_HEADERS = 255  # of one trace
_MOST_TEXT_HEADERS = 1000  # that are searched for the last, where their number is left open
_WALKED_BYTES = 2**21  # at a time
_MOST_FILLING = 64  # times the file's own samples, where short traces are filled up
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
_TRACE_COUNT = 3513
_FIRST_TRACE_OFFSET = 3521
_TRAILER_COUNT = 3529


@dataclass(frozen=True, eq=False)
class FileLayout:
    """Traces, one after the other, and what the file's own header says of them."""

    byte_order: str
    start: int  # of the first trace
    count: int
    samples: int  # of the longest
    code: int = IEEE_FLOAT
    extra_headers: int = 0  # of each trace, after the standard one
    su: bool = False
    interval: int = 0  # µs
    exact_interval: float = 0.0  # µs; revision 2 has it, and it overrides all others
    in_feet: bool = False
    text: str = ""
    stated_count: int = 0  # revision 2 has it
    edges: Array | None = None  # (count + 1) bytes at which traces of several lengths meet

    @property
    def stored_type(self) -> np.dtype:
        return np.dtype(self.byte_order + _SAMPLE_TYPES[self.code])

    @property
    def header_bytes(self) -> int:
        return TRACE_HEADER_BYTES * (1 + self.extra_headers)

    @property
    def sample_bytes(self) -> int:
        return 3 if self.code in _THREE_BYTES else self.stored_type.itemsize

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * self.sample_bytes

    def starts_of(self, traces: Array) -> Array:
        """In bytes. The trace after the last begins where that ends."""
        if self.edges is not None:
            return self.edges[traces]
        return self.start + np.asarray(traces, np.int64) * self.trace_bytes

    def samples_of(self, traces: Any) -> Any:
        lengths = self.starts_of(traces + 1) - self.starts_of(traces)
        return (lengths - self.header_bytes) // self.sample_bytes


def segy_order(path: AnyPath) -> str | None:
    """The byte order in which the sample format's code makes sense, if there is one."""
    with path.open("rb") as file:
        header = file.read(_FILE_HEADER_BYTES)
    if len(header) < _FILE_HEADER_BYTES:
        return None
    for order in BYTE_ORDERS:
        if _field(header, order, _SAMPLE_FORMAT, "h") in (*_SAMPLE_TYPES, _WITH_GAIN):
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

        if field(_SAMPLE_FORMAT, "h") == _WITH_GAIN:
            raise InputError(
                "has SEG-Y's obsolete sample format 4, fixed point with gain; convert it to floats"
            )
        # Revision 2.1 shortened this count to two bytes.
        extra = later_field(_EXTRA_HEADER_COUNT, "H" if header[_REVISION] == b"\2\1" else "I")
        exact_interval = later_field(_EXACT_INTERVAL, "d")
        facts: dict[str, Any] = {
            "code": field(_SAMPLE_FORMAT, "h"),
            "interval": field(_INTERVAL, "H"),
            "exact_interval": exact_interval if 1e-9 < exact_interval < math.inf else 0.0,
            "in_feet": field(_MEASUREMENT_SYSTEM, "h") == IN_FEET,
            "text": _decoded(header[:_TEXT_BYTES]),
            "stated_count": later_field(_TRACE_COUNT, "Q"),
        }
        text_headers = _text_headers(file, field(_TEXT_HEADER_COUNT, "h"))
        after_text = _FILE_HEADER_BYTES + _TEXT_BYTES * text_headers
        before_trailers = end - _TEXT_BYTES * max(later_field(_TRAILER_COUNT, "i"), 0)
        starts = dict.fromkeys(
            (later_field(_FIRST_TRACE_OFFSET, "Q"), after_text, _FILE_HEADER_BYTES)
        )
        ends = dict.fromkeys((before_trailers, end))
        spans = [
            (start, stop, extra_headers)
            for start, stop, extra_headers in itertools.product(starts, ends, (extra, 0))
            if _FILE_HEADER_BYTES <= start < stop and extra_headers <= _MOST_EXTRA_HEADERS
        ]
        for start, stop, extra_headers in spans:
            fitting = []
            in_file_header = later_field(_LONG_SAMPLES, "I"), field(_SAMPLES, "H")
            for samples in (*in_file_header, _count(file, order, start)):
                one = FileLayout(order, start, 1, samples, extra_headers=extra_headers, **facts)
                count, rest = divmod(stop - start, one.trace_bytes)
                if samples and not rest:
                    fitting.append(replace(one, count=count))
            if fitting:
                return _within_limit(max(fitting, key=lambda each: _ends_alike(file, each)))
    for start, stop, extra_headers in dict.fromkeys(spans):
        empty = FileLayout(order, start, 0, 0, extra_headers=extra_headers, **facts)
        if found := walked(path, empty, stop):
            return found
    if end == _FILE_HEADER_BYTES:
        raise InputError("is truncated, or holds no samples")
    raise InputError(
        "is truncated or damaged: traces of the lengths that its headers give do not fill it; "
        "copy it again"
    )


def walked(path: AnyPath, layout: FileLayout, stop: int) -> FileLayout | None:
    """With the length that each trace's own header gives, if they then end just at `stop`."""
    edges, block, first = array("q", [layout.start]), b"", 0
    header_bytes, sample_bytes = layout.header_bytes, layout.sample_bytes
    count = struct.Struct(f"{layout.byte_order}{SAMPLE_COUNT - 1}xH")
    with path.open("rb") as file:
        if _is_cut_short(file, layout, stop):
            return None
        while (start := edges[-1]) + header_bytes < stop:
            if start + count.size > first + len(block):
                first, block = file.seek(start), file.read(_WALKED_BYTES)
            if not (samples := count.unpack_from(block, start - first)[0]):
                return None
            edges.append(start + header_bytes + samples * sample_bytes)
    if edges[-1] != stop or len(edges) < 2:
        return None
    lengths = np.diff(edges)
    if lengths.max() > _MOST_FILLING * lengths.mean():
        raise InputError("has a few traces that are far longer than the rest; cut those")
    longest = int(lengths.max() - header_bytes) // sample_bytes
    return replace(layout, count=len(lengths), samples=longest, edges=np.array(edges))


def _is_cut_short(file: IO[bytes], layout: FileLayout, stop: int) -> bool:
    """Whether it ends inside a trace like its first, which spares a walk through a large file."""
    first = replace(layout, samples=_count(file, layout.byte_order, layout.start))
    rest = (stop - layout.start) % first.trace_bytes
    return rest > SAMPLE_COUNT and _count(file, layout.byte_order, stop - rest) == first.samples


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
