"""Files of named arrays, behind one face: NPZ, Zarr, HDF5 and MATLAB."""

import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import zarr
from scipy.io import matlab

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.files import KeptFile, reading
from distwri.formats.gathers import StoredTraces
from distwri.formats.numpy_files import npz_names, npz_traces, read_npz, require_numbers
from distwri.formats.remote import as_os_errors
from distwri.formats.zarr_files import explaining_damage, read_zarr_array, require_no_pickles


@dataclass(frozen=True)
class Container:
    find: Callable[[str], str | None]  # the file's own spelling of a name, if it has that array
    read: Callable[[str], Array]
    traces: Callable[[str], StoredTraces]  # without reading them, where the format allows
    matrices: bool = False  # whether a list of numbers comes as a row or a column


@dataclass(frozen=True, eq=False)
class ZarrTraces:
    array: zarr.Array
    location: str

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __getitem__(self, index: Any) -> Array:
        with reading(self.location), as_os_errors(), explaining_damage():
            return np.asarray(self.array[index])


@dataclass(frozen=True, eq=False)
class _Hdf5Traces:
    """An open HDF5 file could not be pickled, and would lock out other programs."""

    file: KeptFile
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: Any) -> Array:
        with self.file.reading() as path, h5py.File(path) as file:
            return file[self.name][index]


@contextmanager
def npz_container(path: Path) -> Iterator[Container]:
    yield Container(
        _any_case(npz_names(path)),
        lambda name: read_npz(path, [name])[name],
        lambda name: npz_traces(path, name),
    )


@contextmanager
def zarr_container(path: Path | str) -> Iterator[Container]:
    def member(name: str) -> zarr.Array | None:
        found = group.get(name)
        return found if isinstance(found, zarr.Array) else None

    def find(name: str) -> str | None:
        in_attributes = isinstance(group.attrs.get(name), int | float)
        return name if in_attributes or member(name) is not None else None

    def read(name: str) -> Array:
        array = member(name)
        return np.asarray(group.attrs[name]) if array is None else read_zarr_array(array)

    def traces(name: str) -> StoredTraces:
        if (array := member(name)) is None:
            return StoredTraces(read(name))
        require_no_pickles(array)
        return StoredTraces(ZarrTraces(array, str(path)), chunks=array.chunks)

    with as_os_errors(), explaining_damage():
        group = zarr.open_group(path.absolute() if isinstance(path, Path) else path, mode="r")
        yield Container(find, read, traces)


@contextmanager
def _hdf5_container(path: Path, from_matlab: bool = False) -> Iterator[Container]:
    def read(name: str) -> Array:
        if name not in datasets:
            return np.asarray(file.attrs[name])
        dataset = file[name]
        in_parts = dataset.dtype.names == ("real", "imag")  # MATLAB's complex numbers
        dtype = dataset.dtype["real"] if in_parts else dataset.dtype
        require_numbers(dataset.shape or (), dtype, f"array {name!r} ")
        values = np.asarray(dataset[()])
        values = values["real"] + 1j * values["imag"] if in_parts else values
        return values.T if from_matlab else values

    def traces(name: str) -> StoredTraces:
        if name not in datasets:
            return StoredTraces(read(name))
        dataset = file[name]
        array = _Hdf5Traces(KeptFile.of(path), name, dataset.shape or (), dataset.dtype)
        return StoredTraces(array, from_matlab, dataset.chunks)

    if not h5py.is_hdf5(path):
        raise InputError("is truncated, or not an HDF5 file")
    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)  # which follows no link to another file
        datasets = [name for name in names if isinstance(file[name], h5py.Dataset)]
        yield Container(_any_case([*file.attrs, *datasets]), read, traces, matrices=True)


@contextmanager
def _matlab_container(path: Path) -> Iterator[Container]:
    """Before version 7.3 an array can only be read whole."""

    def read(name: str) -> Array:
        require_numbers(shapes[name], np.dtype(float), f"array {name!r} ")
        with _explaining_matlab():
            return np.asarray(matlab.loadmat(path, variable_names=[name])[name])

    if h5py.is_hdf5(path):
        with _hdf5_container(path, from_matlab=True) as container:
            yield container
        return
    with _explaining_matlab():
        listed = matlab.whosmat(path)
    unusable = ("cell", "struct", "char", "sparse", "object")
    shapes = {name: shape for name, shape, kind in listed if kind not in unusable}
    yield Container(
        _any_case(shapes), read, lambda name: StoredTraces(read(name).T, True), matrices=True
    )


@contextmanager
def _explaining_matlab() -> Iterator[None]:
    damage = (ValueError, TypeError, IndexError, NotImplementedError, zlib.error)
    try:
        yield
    except (*damage, matlab.MatReadError) as error:
        raise InputError(f"is truncated, or not a MATLAB file ({error})") from None


def _any_case(names: Collection[str]) -> Callable[[str], str | None]:
    spellings = {name.lower(): name for name in names}
    return lambda name: name if name in names else spellings.get(name.lower().lstrip("/"))


CONTAINERS: dict[str, Callable[[Path], AbstractContextManager[Container]]] = {
    ".npz": npz_container,
    ".zarr": zarr_container,
    ".mat": _matlab_container,
    ".h5": _hdf5_container,
    ".hdf5": _hdf5_container,
}
