"""Open a SEG-Y or SU file in whichever byte order it has."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import segyio

from distwri.errors import InputError

BYTE_ORDERS: tuple[Literal["big", "little"], ...] = ("big", "little")

_FILE_HEADER_BYTES = 3600
_FORMAT_CODE = slice(3224, 3226)  # in the file header: how the samples are encoded
_KNOWN_FORMATS = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)


@dataclass(frozen=True)
class Dialect:
    """What segyio must be told of a file."""

    byte_order: str
    su: bool = False


@contextmanager
def open_traces(path: Path, dialect: Dialect) -> Iterator[Any]:
    opener = segyio.su.open if dialect.su else segyio.open
    try:
        with warnings.catch_warnings(action="ignore"):
            file = opener(path, ignore_geometry=True, endian=dialect.byte_order)
    except (RuntimeError, OSError, IndexError, ValueError) as error:
        raise InputError(f"is truncated, or its traces differ in length ({error})") from None
    with file:
        if not file.tracecount or not len(file.samples):
            raise InputError("holds no samples")
        yield file
    # segyio's file refers to itself, so closed ones would pile up until a full collection.
    vars(file).clear()


def segy_order(path: Path) -> str | None:
    """The byte order in which the sample format's code makes sense, if there is one."""
    with path.open("rb") as file:
        code = file.read(_FILE_HEADER_BYTES)[_FORMAT_CODE]
    for order in BYTE_ORDERS:
        if int.from_bytes(code, order) in _KNOWN_FORMATS:
            return order
    return None
