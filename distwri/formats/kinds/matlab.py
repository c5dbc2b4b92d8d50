"""MATLAB's .mat. From version 7.3 on it is HDF5, with arrays stored column by column."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import h5py
import numpy as np
from scipy.io import matlab

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.files import explaining
from distwri.formats.format import START_BYTES, Format, ModelHints, start_of
from distwri.formats.gathers import StoredTraces
from distwri.formats.kinds import hdf5
from distwri.formats.labelled import Labelled, Variable
from distwri.formats.named_arrays import (
    NamedArrays,
    choose_model,
    grids_among,
    in_any_case,
    labelled,
)
from distwri.formats.numpy_files import require_numbers

MOST_STRUCT_BYTES = 2**30

_HEADER_BYTES, _COMPRESSED = 128, 15  # of version 5: the header's length, and a type of element
_HDF5_SIGNATURE = b"MATLAB 7.3"
_NOT_NUMBERS = ("cell", "struct", "char", "sparse")
_DAMAGE = (ValueError, TypeError, IndexError, NotImplementedError, zlib.error, struct.error)
_explaining_damage = partial(
    explaining, "is truncated, or not a MATLAB file", matlab.MatReadError, *_DAMAGE
)


def _read_model(path: Path, hints: ModelHints) -> Labelled:
    def read(name: str) -> Variable:
        require_numbers(shapes[name], np.dtype(float))
        return Variable(fields[name] if name in fields else _load(path, name))

    if start_of(path).startswith(_HDF5_SIGNATURE):
        return hdf5.read_model(path, hints, from_matlab=True)
    shapes, fields = _array_shapes(path, _NOT_NUMBERS), {}
    # A struct can only be read whole, so the plain arrays come first.
    if not (in_any_case(shapes)(hints.variable) if hints.variable else grids_among(shapes)):
        fields = _struct_fields(path)
        shapes |= {name: array.shape for name, array in fields.items()}
    return labelled(
        choose_model(shapes, hints.variable, hints.quantity), shapes, read, order=hints.axes
    )


def _load(path: Path, name: str, mat_dtype: bool = True) -> Array:
    with _explaining_damage():
        return np.asarray(matlab.loadmat(path, variable_names=[name], mat_dtype=mat_dtype)[name])


def _struct_fields(path: Path, mat_dtype: bool = True) -> dict[str, Array]:
    """The arrays of numbers in the file's structs, by names such as model/vp."""
    with _explaining_damage():
        contents = matlab.whosmat(path)
        names = [name for name, shape, kind in contents if kind == "struct" and shape == (1, 1)]
        unpacked = _unpacked_bytes(path) if names else 0
    if unpacked > MOST_STRUCT_BYTES:
        raise InputError(
            f"unpacks to more than the limit of {MOST_STRUCT_BYTES >> 20} MiB for a file with "
            "structs; save plain arrays, or with -v7.3"
        )
    fields, pending = {}, [(name, _load(path, name, mat_dtype)) for name in names]
    for name, value in pending:
        if not isinstance(value, np.ndarray):
            continue
        if value.dtype.names and value.size == 1:
            pending += [(f"{name}/{field}", value.flat[0][field]) for field in value.dtype.names]
        elif value.dtype.kind in "biufc":
            fields[name] = value
    return fields


def _unpacked_bytes(path: Path) -> int:
    """By the tag of type and length that begins each variable, inside the compression too."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II")
        while len(start := file.read(tag.size)) == tag.size:
            kind, length = tag.unpack(start)
            following = file.tell() + length
            if kind == _COMPRESSED:
                _, length = tag.unpack(
                    zlib.decompressobj().decompress(file.read(START_BYTES), tag.size)
                )
            total += length
            file.seek(following)
    return total


@contextmanager
def _open_arrays(path: Path) -> Iterator[NamedArrays]:
    """Before version 7.3 an array can only be read whole."""

    @cache
    def fields() -> dict[str, Array]:
        return _struct_fields(path, mat_dtype=False)  # True would drop imaginary parts

    def find(name: str) -> str | None:
        name = name.replace(".", "/")  # MATLAB writes scan.rf
        return in_any_case(fields() if "/" in name.lstrip("/") else shapes)(name)

    def read(name: str) -> Array:
        if name not in shapes:
            return fields()[name]
        require_numbers(shapes[name], np.dtype(float), f"array {name!r} ")
        return _load(path, name, mat_dtype=False)

    def traces(name: str) -> StoredTraces:
        return StoredTraces(read(name).T, reversed_axes=True)

    if h5py.is_hdf5(path):
        with hdf5.open_arrays(path, from_matlab=True) as arrays:
            yield arrays
    else:
        shapes = _array_shapes(path, (*_NOT_NUMBERS, "object"))
        yield NamedArrays(find, read, traces, matrices=True)


def _array_shapes(path: Path, ignored_classes: Sequence[str]) -> dict[str, tuple[int, ...]]:
    with _explaining_damage():
        contents = matlab.whosmat(path)
    return {name: shape for name, shape, kind in contents if kind not in ignored_classes}


FORMAT = Format(
    "MATLAB",
    (".mat",),
    signatures=(b"MATLAB",),
    read_model=_read_model,
    open_arrays=_open_arrays,
)
