"""Read .npy and .npz files without trusting their headers, and without ever unpickling."""

import lzma
import math
import shutil
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from distwri.arrays import MOST_VALUES, Array
from distwri.errors import InputError
from distwri.formats.files import KeptFile, explaining
from distwri.formats.gathers import RawArray, StoredTraces, scratch_file
from distwri.job.limits import require_memory
from distwri.job.monitors import is_traces
from distwri.job.records import sample_type

# A wild offset in a zip file ends in an error of the system's, or in an overflow.
ZIP_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    struct.error,
    EOFError,
    RuntimeError,
    ValueError,
    OSError,
    OverflowError,
)
_LOCAL_HEADER = struct.Struct("<26xHH")  # of a zip's member; it ends with two further lengths
_BLOCK_BYTES = 2**20


def read_npy(path: Path) -> Array:
    with path.open("rb") as file:
        return _read_array(file, path.stat().st_size, path)


def npy_shape(path: Path) -> tuple[int, ...]:
    with path.open("rb") as file:
        return _read_header(file, path.stat().st_size, "")[0]


def read_npz(path: Path, names: Collection[str]) -> dict[str, Array]:
    """Return those of the named arrays that the archive holds, whatever their letter case."""
    arrays = {}
    with _archive(path) as archive:
        for member in archive.infolist():
            if (name := _array_name(member)) in names:
                with archive.open(member) as file:
                    arrays[name] = _read_array(file, member.file_size, path, f"array {name!r} ")
    return arrays


def npz_names(path: Path) -> list[str]:
    with _archive(path) as archive:
        return [_array_name(member) for member in archive.infolist()]


def npz_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Those of the archive's arrays of numbers, from their headers alone."""
    shapes = {}
    with _archive(path) as archive:
        for member in archive.infolist():
            if member.filename.lower().endswith(".npy"):
                name = _array_name(member)
                with archive.open(member) as file:
                    shape, _, dtype = _read_header(file, member.file_size, f"array {name!r} ")
                if dtype.kind not in "SU":
                    shapes[name] = shape
    return shapes


def npz_traces(path: Path, name: str) -> StoredTraces:
    """Find an array without loading it. A compressed one is unpacked to a temporary file."""
    with _archive(path) as archive:
        member = {_array_name(each): each for each in archive.infolist()}[name]
        with archive.open(member) as file:
            shape, by_column, dtype = _read_header(file, member.file_size, f"array {name!r} ")
            require_numbers((), dtype, f"array {name!r} ")
            shape = shape[::-1] if by_column else shape
            if member.compress_type == zipfile.ZIP_STORED:
                offset = _first_byte(path, member) + file.tell()
                array = RawArray(KeptFile.of(path), offset, shape, dtype)
                while file.read(_BLOCK_BYTES):  # to the end, where the checksum is tested
                    pass
            else:
                unpacked = scratch_file(member.file_size)
                shutil.copyfileobj(file, unpacked, _BLOCK_BYTES)
                unpacked.flush()
                array = RawArray(unpacked, 0, shape, dtype)
            if file.tell() != member.file_size:
                raise InputError(f"array {name!r} is truncated")
    return StoredTraces(array, reversed_axes=by_column)


def write_members(archive: zipfile.ZipFile, arrays: Mapping[str, Any]) -> None:
    """Add arrays as .npy files; the traces shot by shot."""
    for name, array in arrays.items():
        with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            if not is_traces(name):
                npy.write_array(member, array, allow_pickle=False)
                continue
            dtype, shape = sample_type(array), tuple(map(int, array.shape))
            header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(member, header)
            for shot in range(shape[0]):
                member.write(np.asarray(array[shot], dtype).tobytes())


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    with (
        path.open("rb") as file,
        explaining("is truncated, or not an .npz file", *ZIP_DAMAGE),
        zipfile.ZipFile(file) as archive,
    ):
        yield archive


def _array_name(member: zipfile.ZipInfo) -> str:
    return member.filename.lower().removesuffix(".npy")


def _first_byte(path: Path, member: zipfile.ZipInfo) -> int:
    with path.open("rb") as file:
        file.seek(member.header_offset)
        lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        return file.tell() + sum(lengths)


def require_numbers(
    shape: tuple[int, ...],
    dtype: np.dtype,
    label: str = "",
    file_bytes: Callable[[], int] = lambda: 0,
) -> None:
    """Refuse an array by its description, before it is allocated.

    Past the usual limit, it may have as many values as its file has bytes.
    """
    if dtype.hasobject:
        raise InputError(
            f"{label}holds pickled objects, which are never loaded; save plain numbers"
        )
    if dtype.kind not in "biufc":
        raise InputError(f"{label}holds {dtype} values, not numbers")
    if (count := math.prod(shape)) > MOST_VALUES:
        if count > file_bytes():
            raise InputError(f"{label}has shape {shape}, past the limit of {MOST_VALUES:,} values")
        require_memory(count * dtype.itemsize, f"{label}has {count:,} values, which", "fewer shots")


def _read_header(file: IO[bytes], size: int, label: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    """An array's shape, whether it is stored column by column, and its type."""
    try:
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError(f"{label}is not in NumPy's .npy format; save it with numpy.save") from None
    claimed = math.prod(shape) * dtype.itemsize
    if not dtype.hasobject and not 0 <= claimed <= size - file.tell():
        raise InputError(f"{label}is truncated: its header claims {claimed:,} bytes of {size:,}")
    return shape, by_column, dtype


def _read_array(file: IO[bytes], size: int, path: Path, label: str = "") -> Array:
    shape, _, dtype = _read_header(file, size, label)
    require_numbers(shape, dtype, label, lambda: path.stat().st_size)
    file.seek(0)
    with explaining(f"{label}is damaged", ValueError):
        return npy.read_array(file, allow_pickle=False)
