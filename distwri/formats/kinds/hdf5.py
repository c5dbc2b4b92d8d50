"""HDF5: named arrays, in groups, and attributes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from posixpath import basename
from typing import Any

import h5py
import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.files import KeptFile, explaining
from distwri.formats.format import Format, ModelHints
from distwri.formats.gathers import StoredTraces
from distwri.formats.labelled import CF_ATTRIBUTES, Labelled, Variable, as_text
from distwri.formats.named_arrays import NamedArrays, choose_model, in_any_case, labelled
from distwri.formats.numpy_files import require_numbers

_DAMAGE = (KeyError, ValueError, TypeError, RuntimeError)
_LISTS_OF_DIMENSIONS = ("_ARRAY_DIMENSIONS", "dimension_names", "dimensions", "dims")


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


def read_model(path: Path, hints: ModelHints, from_matlab: bool = False) -> Labelled:
    def read(name: str) -> Variable:
        dataset = file[name]
        require_numbers(dataset.shape or (), dataset.dtype)
        values = np.asarray(dataset[()])
        attributes = {key: dataset.attrs[key] for key in CF_ATTRIBUTES if key in dataset.attrs}
        return Variable(values.T if from_matlab else values, attributes)

    with explaining("is damaged, or not an HDF5 file", *_DAMAGE), h5py.File(path) as file:
        names = [name for name in _dataset_names(file) if not _is_no_array(file[name])]
        shapes = {name: (file[name].shape or ())[:: -1 if from_matlab else 1] for name in names}
        name = choose_model(shapes, hints.variable, hints.quantity)
        return labelled(name, shapes, read, _dimensions(file[name]), hints.axes)


def _is_no_array(dataset: h5py.Dataset) -> bool:
    """MATLAB's text and cells, and NetCDF's dimensions without coordinates."""
    return (
        as_text(dataset.attrs.get("MATLAB_class", "")) in ("char", "cell")
        or dataset.name.startswith("/#refs#")
        or as_text(dataset.attrs.get("NAME", "")).startswith("This is a netCDF dimension")
    )


def _dimensions(dataset: h5py.Dataset) -> list[str]:
    """By the attached scales, as in NetCDF; or by labels, or an attribute that lists them."""
    names = [
        (basename(dimension[0].name or "") if len(dimension) else "") or dimension.label
        for dimension in dataset.dims
    ]
    for key in _LISTS_OF_DIMENSIONS:
        if not any(names) and key in dataset.attrs:
            names = re.findall(r"\w+", " ".join(map(as_text, np.ravel(dataset.attrs[key]))))
    return names


@contextmanager
def open_arrays(path: Path, from_matlab: bool = False) -> Iterator[NamedArrays]:
    def read(name: str) -> Array:
        if name not in datasets:
            return np.asarray(file.attrs[name])
        dataset = file[name]
        in_parts = dataset.dtype.names == ("real", "imag")  # MATLAB's complex numbers
        dtype = dataset.dtype["real"] if in_parts else dataset.dtype
        require_numbers(dataset.shape or (), dtype, f"array {name!r} ", file.id.get_filesize)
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
