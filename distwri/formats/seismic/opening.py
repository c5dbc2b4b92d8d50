"""Open a SEG-Y or SU file in whichever byte order it has."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
import segyio

from distwri.errors import InputError

SUFFIXES = (".sgy", ".segy", ".su")

_ORDERS: tuple[Literal["big", "little"], ...] = ("big", "little")
_FILE_HEADER, _TRACE_HEADER = 3600, 240
_FORMAT_CODE, _SAMPLE_COUNT = slice(3224, 3226), slice(114, 116)
_KNOWN_FORMATS = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)


def is_su(path: Path) -> bool:
    return path.suffix.lower() == ".su"


def byte_order(path: Path) -> str:
    order = _su_order(path) if is_su(path) else segy_order(path)
    if order is None:
        raise InputError(f"is truncated, or not in {'SU' if is_su(path) else 'SEG-Y'} format")
    return order


@contextmanager
def open_traces(path: Path, order: str | None = None) -> Iterator[Any]:
    order = order or byte_order(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            file = (segyio.su.open if is_su(path) else segyio.open)(
                path, ignore_geometry=True, endian=order
            )
    except (RuntimeError, OSError, IndexError, ValueError) as error:
        raise InputError(f"is truncated, or its traces differ in length ({error})") from None
    with file:
        if not file.tracecount or not len(file.samples):
            raise InputError("holds no samples")
        yield file
    vars(file).clear()  # it refers to itself, so closed ones would pile up until a full collection


def segy_order(path: Path) -> str | None:
    """The byte order in which the sample format's code makes sense, if there is one."""
    with path.open("rb") as file:
        code = file.read(_FILE_HEADER)[_FORMAT_CODE]
    return next((order for order in _ORDERS if int.from_bytes(code, order) in _KNOWN_FORMATS), None)


def _su_order(path: Path) -> str | None:
    """SU has no file header. The trace length must divide the file, and the samples be sane."""
    with path.open("rb") as file:
        start = file.read(2**20)
    misfits = {}
    for order in _ORDERS:
        samples = int.from_bytes(start[_SAMPLE_COUNT], order)
        length = _TRACE_HEADER + 4 * samples
        if samples and path.stat().st_size % length == 0:
            traces = np.frombuffer(start[: len(start) // length * length], np.uint8).reshape(
                -1, length
            )
            if (traces[:, _SAMPLE_COUNT] == traces[0, _SAMPLE_COUNT]).all():
                values = np.frombuffer(
                    traces[:, _TRACE_HEADER:].tobytes(), np.dtype("f4").newbyteorder(order)
                )
                misfits[order] = implausible_share(values)
    return min(misfits, key=misfits.__getitem__, default=None)


def implausible_share(values: np.ndarray) -> float:
    """Floats that are read in the wrong byte order have exponents from all over the range."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values)
        return float(np.mean(~((sizes == 0) | ((sizes > 1e-20) & (sizes < 1e20)))))
