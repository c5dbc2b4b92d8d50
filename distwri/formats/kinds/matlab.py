"""MATLAB's .mat. From version 7.3 on it is HDF5, with arrays stored column by column."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
from scipy.io import matlab

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.format import Format, ModelHints, start_of
from distwri.formats.gathers import StoredTraces
from distwri.formats.kinds import hdf5
from distwri.formats.named_arrays import NamedArrays, choose_model, in_any_case
from distwri.formats.numpy_files import require_numbers

_HDF5_SIGNATURE = b"MATLAB 7.3"
_NOT_NUMBERS = ("cell", "struct", "char", "sparse")


def _read_model(path: Path, hints: ModelHints) -> Array:
    if start_of(path).startswith(_HDF5_SIGNATURE):
        return hdf5.read_model(path, hints).T
    shapes = _array_shapes(path, _NOT_NUMBERS)
    name = choose_model(shapes, hints.variable)
    require_numbers(shapes[name], np.dtype(float))
    with _explaining_damage():
        return np.asarray(matlab.loadmat(path, variable_names=[name], mat_dtype=True)[name])


@contextmanager
def _open_arrays(path: Path) -> Iterator[NamedArrays]:
    """Before version 7.3 an array can only be read whole."""

    def read(name: str) -> Array:
        require_numbers(shapes[name], np.dtype(float), f"array {name!r} ")
        with _explaining_damage():
            return np.asarray(matlab.loadmat(path, variable_names=[name])[name])

    def traces(name: str) -> StoredTraces:
        return StoredTraces(read(name).T, reversed_axes=True)

    if h5py.is_hdf5(path):
        with hdf5.open_arrays(path, from_matlab=True) as arrays:
            yield arrays
    else:
        shapes = _array_shapes(path, (*_NOT_NUMBERS, "object"))
        yield NamedArrays(in_any_case(shapes), read, traces, matrices=True)


def _array_shapes(path: Path, ignored_classes: Sequence[str]) -> dict[str, tuple[int, ...]]:
    with _explaining_damage():
        contents = matlab.whosmat(path)
    return {name: shape for name, shape, kind in contents if kind not in ignored_classes}


@contextmanager
def _explaining_damage() -> Iterator[None]:
    damage = (ValueError, TypeError, IndexError, NotImplementedError, zlib.error)
    try:
        yield
    except (*damage, matlab.MatReadError) as error:
        raise InputError(f"is truncated, or not a MATLAB file ({error})") from None


FORMAT = Format(
    "MATLAB",
    (".mat",),
    signatures=(b"MATLAB",),
    read_model=_read_model,
    open_arrays=_open_arrays,
)
