"""Read .npy and .npz files without trusting their headers, and without ever unpickling."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from distwri.arrays import MOST_VALUES, Array
from distwri.errors import InputError


def read_npy(path: Path) -> Array:
    with path.open("rb") as file:
        return _read_array(file, path.stat().st_size)


def read_npz(path: Path, names: Collection[str]) -> dict[str, Array]:
    """Return those of the named arrays that the archive holds, whatever their letter case."""
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                name = member.filename.lower().removesuffix(".npy")
                if name in names:
                    with archive.open(member) as file:
                        arrays[name] = _read_array(file, member.file_size, f"array {name!r} ")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"is truncated, or not an .npz file ({error})") from None
    return arrays


def require_numbers(shape: tuple[int, ...], dtype: np.dtype, label: str = "") -> None:
    """Refuse an array by its description, before it is allocated."""
    if dtype.hasobject:
        raise InputError(
            f"{label}holds pickled objects, which are never loaded; save plain numbers"
        )
    if dtype.kind not in "biufc":
        raise InputError(f"{label}holds {dtype} values, not numbers")
    if math.prod(shape) > MOST_VALUES:
        raise InputError(f"{label}has shape {shape}, past the limit of {MOST_VALUES:,} values")


def _read_array(file: IO[bytes], size: int, label: str = "") -> Array:
    try:
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError(f"{label}is not in NumPy's .npy format; save it with numpy.save") from None
    claimed = math.prod(shape) * dtype.itemsize
    if not dtype.hasobject and not 0 <= claimed <= size - file.tell():
        raise InputError(f"{label}is truncated: its header claims {claimed:,} bytes of {size:,}")
    require_numbers(shape, dtype, label)
    file.seek(0)
    try:
        return npy.read_array(file, allow_pickle=False)
    except ValueError as error:
        raise InputError(f"{label}is damaged ({error})") from None
