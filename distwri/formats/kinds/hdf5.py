"""HDF5: named arrays, in groups, and attributes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.files import KeptFile
from distwri.formats.format import Format, ModelHints
from distwri.formats.gathers import StoredTraces
from distwri.formats.named_arrays import NamedArrays, choose_model, in_any_case
from distwri.formats.numpy_files import require_numbers


@dataclass(frozen=True, eq=False)
class _Hdf5Traces:
    """Traces whose file is opened for each read.

    An open HDF5 file could not be pickled, and would lock out other programs.
    """

    file: KeptFile
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: Any) -> Array:
        with self.file.reading() as path, h5py.File(path) as file:
            return file[self.name][index]


def read_model(path: Path, hints: ModelHints) -> Array:
    with h5py.File(path) as file:
        shapes = {name: file[name].shape or () for name in _dataset_names(file)}
        dataset = file[choose_model(shapes, hints.variable)]
        require_numbers(dataset.shape, dataset.dtype)
        return np.asarray(dataset[()])


@contextmanager
def open_arrays(path: Path, from_matlab: bool = False) -> Iterator[NamedArrays]:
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
        datasets = _dataset_names(file)
        yield NamedArrays(in_any_case([*file.attrs, *datasets]), read, traces, matrices=True)


def _dataset_names(file: h5py.File) -> list[str]:
    names: list[str] = []
    file.visit(names.append)  # which follows no link to another file
    return [name for name in names if isinstance(file[name], h5py.Dataset)]


FORMAT = Format(
    "HDF5",
    (".h5", ".hdf5"),
    signatures=(b"\x89HDF",),
    read_model=read_model,
    open_arrays=open_arrays,
)
