"""The binary structure of a SEG-2 file: a descriptor for the file, and one before each trace."""

import itertools
import struct
from dataclasses import dataclass
from typing import IO

import numpy as np

from distwri.arrays import Array, ceil_divide
from distwri.errors import InputError
from distwri.formats.remote import AnyPath

_BYTE_ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}  # by the file's first two bytes
_FIXED_BYTES = 32  # of either descriptor, before its pointers or strings
_TRACE_MARK = 0x4422
_MOST_FILE_STRINGS = 2**16  # bytes that are searched, as many as a trace's descriptor can have
_PLAIN_TYPES = {1: "i2", 2: "i4", 4: "f4", 5: "f8"}  # by the data format's code
_TWENTY_BITS = 3
_GROUP_SAMPLES, _GROUP_WORDS = 4, 5  # of 20-bit samples: a word of exponents, then the mantissas

_KEYWORDS = (  # those that are kept
    "CHANNEL_NUMBER",
    "DATUM",
    "DELAY",
    "DESCALING_FACTOR",
    "POLARITY",
    "RECEIVER",
    "RECEIVER_LOCATION",
    "REGISTRATION_DIRECTION",
    "SAMPLE_INTERVAL",
    "SHOT_SEQUENCE_NUMBER",
    "SOURCE_LOCATION",
    "STACK",
    "TRACE_TYPE",
    "UNITS",
)

Strings = dict[str, str]  # the text after each keyword


@dataclass(frozen=True)
class DataBlock:
    """Where one trace's samples lie, and how they are encoded."""

    start: int
    samples: int
    code: int
    byte_order: str

    @property
    def size(self) -> int:
        """In bytes."""
        if self.code == _TWENTY_BITS:
            return 2 * _GROUP_WORDS * ceil_divide(self.samples, _GROUP_SAMPLES)
        return self.samples * np.dtype(_PLAIN_TYPES[self.code]).itemsize

    def read(self, file: IO[bytes]) -> Array:
        stored = _bytes_at(file, self.start, self.size)
        if self.code != _TWENTY_BITS:
            return np.frombuffer(stored, self.byte_order + _PLAIN_TYPES[self.code])
        words = np.frombuffer(stored, self.byte_order + "i2").reshape(-1, _GROUP_WORDS).astype(int)
        exponents = (words[:, :1] >> 4 * np.arange(_GROUP_SAMPLES)) & 0xF  # the first is lowest
        mantissas = np.where(words[:, 1:] < 0, words[:, 1:] + 1, words[:, 1:])  # one's complement
        return (mantissas * 2**exponents).ravel()[: self.samples]


def read_descriptors(path: AnyPath) -> tuple[list[DataBlock], list[Strings]]:
    """Each trace's data block and its strings, which include those of the whole file."""
    with path.open("rb") as file:
        order = _BYTE_ORDERS.get(file.read(2))
        if order is None:
            raise InputError("is not in SEG-2 format, which its suffix stands for among records")
        fixed = _bytes_at(file, 0, _FIXED_BYTES)
        pointer_bytes, count, terminator = struct.unpack_from(order + "4xHHxc", fixed)
        if not count:
            raise InputError("holds no traces")
        pointers = struct.unpack(f"{order}{count}I", _bytes_at(file, _FIXED_BYTES, 4 * count))
        first_string = _FIXED_BYTES + max(pointer_bytes, 4 * count)
        length = min(max(min(pointers) - first_string, 0), _MOST_FILE_STRINGS)
        common = _strings(_bytes_at(file, first_string, length), order, terminator)
        blocks = [_data_block(file, pointer, order) for pointer in pointers]
        _require_apart(pointers, blocks, path.stat().st_size)
        strings = []
        for pointer, block in zip(pointers, blocks, strict=True):
            text = _bytes_at(file, pointer + _FIXED_BYTES, block.start - pointer - _FIXED_BYTES)
            strings.append(common | _strings(text, order, terminator))
    return blocks, strings


def _data_block(file: IO[bytes], pointer: int, order: str) -> DataBlock:
    fixed = _bytes_at(file, pointer, _FIXED_BYTES)
    mark, length, samples, code = struct.unpack_from(order + "HH4xIB", fixed)
    if mark != _TRACE_MARK or length < _FIXED_BYTES:
        raise InputError(f"is damaged: no trace begins at byte {pointer:,}, where one should")
    if code != _TWENTY_BITS and code not in _PLAIN_TYPES:
        raise InputError(f"has samples in data format {code}, but SEG-2 knows only 1 to 5")
    return DataBlock(pointer + length, samples, code, order)


def _require_apart(pointers: tuple[int, ...], blocks: list[DataBlock], file_size: int) -> None:
    """No byte belongs to two traces, so a small file cannot claim a large survey."""
    spans = sorted(zip(pointers, (block.start + block.size for block in blocks), strict=True))
    if (needed := max(end for _, end in spans)) > file_size:
        raise InputError(f"is truncated: it has {file_size:,} bytes of {needed:,}")
    for (_, end), (start, _) in itertools.pairwise(spans):
        if end > start:
            raise InputError(f"is damaged: two traces overlap at byte {start:,}")


def _strings(text: bytes, order: str, terminator: bytes) -> Strings:
    """Each string begins with its length, and one of no length ends them."""
    strings, start = {}, 0
    while start + 2 < len(text) and (length := struct.unpack_from(order + "H", text, start)[0]):
        string = text[start + 2 : start + length].split(terminator)[0].split(b"\0")[0]
        keyword, *rest = string.decode("latin-1").upper().split(maxsplit=1) or [""]
        if keyword in _KEYWORDS and rest:
            strings[keyword] = rest[0].strip()
        start += max(length, 2)
    return strings


def _bytes_at(file: IO[bytes], start: int, size: int) -> bytes:
    file.seek(start)
    found = file.read(size)
    if len(found) < size:
        raise InputError(f"is truncated: it ends before byte {start + size:,}")
    return found
