"""MATLAB's .mat. From version 7.3 on it is HDF5, with arrays stored column by column."""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats import containers
from distwri.formats.files import explaining
from distwri.formats.format import START_BYTES, Format, ModelHints, start_of
from distwri.formats.gathers import StoredTraces
from distwri.formats.labelled import Labelled, Variable
from distwri.formats.named_arrays import (
    NamedArrays,
    choose_model,
    grids_among,
    in_any_case,
    labelled,
)
from distwri.formats.numpy_files import require_numbers
from distwri.formats.sizes import MOST_PACKING

MOST_STRUCT_BYTES = 2**30
_HEADER_BYTES, _COMPRESSED = 128, 15  # of version 5: the header's length, and a type of element
_HDF5_SIGNATURE, _USER_BLOCK = b"\x89HDF", 512  # MATLAB's own header comes first; Octave has none
_NOT_NUMBERS = ("cell", "struct", "char", "sparse", "object", "function", "opaque")


class _OlderFile:
    """Before version 7.3."""

    def __init__(self, path: Path) -> None:
        self._path = path
        listed = containers.ask("matlab.variables", path, "MATLAB")
        self.shapes = {name: shape for name, shape, kind in listed if kind not in _NOT_NUMBERS}
        self._structs = [name for name, *rest in listed if rest == [(1, 1), "struct"]]

    @cached_property
    def fields(self) -> dict[str, Array]:
        """The arrays of numbers in its structs, by names such as model/vp."""
        with explaining("is truncated, or not a MATLAB file", zlib.error, struct.error):
            size = _unpacked_bytes(self._path) if self._structs else 0
        if size > MOST_STRUCT_BYTES:
            raise InputError(
                f"unpacks to more than the limit of {MOST_STRUCT_BYTES >> 20} MiB for a file with "
                "structs; save plain arrays, or with -v7.3"
            )
        return {k: v for name in self._structs for k, v in self._arrays_in(name, size).items()}

    def read(self, name: str) -> Array:
        if name not in self.shapes:
            return self.fields[name]
        require_numbers(shape := self.shapes[name], np.dtype(float), f"array {name!r} ")
        values = self._arrays_in(name, 16 * math.prod(shape)).get(name)  # at most complex doubles
        if values is None or values.shape != shape:
            raise InputError(f"array {name!r} is damaged, or holds no numbers")
        return values

    def _arrays_in(self, name: str, size: int) -> dict[str, Array]:
        size = min(size, MOST_PACKING * self._path.stat().st_size)
        return containers.ask("matlab.arrays_in", self._path, "MATLAB", name, size)


def _is_hdf5(path: Path) -> bool:
    start = start_of(path)
    return any(start.startswith(_HDF5_SIGNATURE, place) for place in (0, _USER_BLOCK))


def _read_model(path: Path, hints: ModelHints) -> Labelled:
    if _is_hdf5(path):
        return containers.read_model(path, hints, from_matlab=True)
    file = _OlderFile(path)
    shapes = dict(file.shapes)
    # A struct can only be read whole, so the plain arrays come first.
    if not (in_any_case(shapes)(hints.variable) if hints.variable else grids_among(shapes)):
        shapes |= {name: array.shape for name, array in file.fields.items()}
    name = choose_model(shapes, hints.variable, hints.quantity)
    return labelled(name, shapes, lambda each: Variable(file.read(each)), order=hints.axes)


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
    def find(name: str) -> str | None:
        name = name.replace(".", "/")  # MATLAB writes scan.rf
        return in_any_case(file.fields if "/" in name.lstrip("/") else file.shapes)(name)

    def traces(name: str) -> StoredTraces:
        return StoredTraces(file.read(name).T, reversed_axes=True)

    if _is_hdf5(path):
        with containers.open_arrays(path, from_matlab=True) as arrays:
            yield arrays
    else:
        file = _OlderFile(path)
        yield NamedArrays(find, file.read, traces, matrices=True, unchecked=path)


FORMAT = Format(
    "MATLAB",
    (".mat",),
    signatures=(b"MATLAB",),
    read_model=_read_model,
    open_arrays=_open_arrays,
)
