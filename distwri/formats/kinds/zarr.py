"""Zarr: a folder that holds one array, or a group of named ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from distwri.arrays import Array
from distwri.formats.format import Format, ModelHints
from distwri.formats.gathers import StoredTraces
from distwri.formats.labelled import Labelled, Variable
from distwri.formats.named_arrays import NamedArrays, choose_model, labelled
from distwri.formats.remote import as_os_errors
from distwri.formats.sizes import stored_bytes
from distwri.formats.zarr_files import (
    ZarrTraces,
    explaining_damage,
    read_zarr_array,
    safe_to_read,
    small_chunks,
    write_array,
    write_traces,
)
from distwri.job.survey import Survey
from distwri.job.survey_names import to_arrays

_DIMENSIONS = "_ARRAY_DIMENSIONS"  # the attribute that names them in Zarr 2


@explaining_damage()
def _read_model(path: Path, hints: ModelHints) -> Labelled:
    node = zarr.open(path, mode="r")
    arrays = {"": node} if isinstance(node, zarr.Array) else dict(node.arrays())
    shapes = {name: array.shape for name, array in arrays.items()}
    name = "" if "" in arrays else choose_model(shapes, hints.variable, hints.quantity)
    dimensions = _dimensions(arrays[name])
    return labelled(name, shapes, lambda each: _variable(arrays[each]), dimensions, hints.axes)


def _dimensions(array: zarr.Array) -> list[str]:
    names: Any = getattr(array.metadata, "dimension_names", None) or array.attrs.get(_DIMENSIONS)
    return [str(name or "") for name in names] if isinstance(names, list | tuple) else []


def _variable(array: zarr.Array) -> Variable:
    attributes = dict(array.attrs)
    # In Zarr 2, xarray keeps its fill value as the array's own; other writers leave zero there.
    if array.metadata.zarr_format == 2 and _DIMENSIONS in attributes and array.metadata.fill_value:
        attributes.setdefault("_FillValue", array.metadata.fill_value)
    return Variable(read_zarr_array(array), attributes)


@contextmanager
def _open_arrays(path: Path | str) -> Iterator[NamedArrays]:
    def member(name: str) -> zarr.Array | None:
        found = group.get(name)
        return found if isinstance(found, zarr.Array) else None

    def find(name: str) -> str | None:
        in_attributes = isinstance(group.attrs.get(name), int | float)
        return name if in_attributes or member(name) is not None else None

    def read(name: str) -> Array:
        if (array := member(name)) is None:
            return np.asarray(group.attrs[name])
        return read_zarr_array(array, lambda: stored_bytes(path))

    def traces(name: str) -> StoredTraces:
        if (array := member(name)) is None:
            return StoredTraces(read(name))
        return StoredTraces(ZarrTraces(safe_to_read(array), str(path)), chunks=array.chunks)

    with as_os_errors(), explaining_damage():
        group = zarr.open_group(path.absolute() if isinstance(path, Path) else path, mode="r")
        yield NamedArrays(find, read, traces)


def _write_survey(survey: Survey, path: Path) -> None:
    group = zarr.open_group(path, mode="w-")
    for name, array in to_arrays(survey).items():
        if name == "traces":
            write_traces(group, name, array)
        else:
            write_array(group, name, array, chunks=small_chunks(array.shape))


FORMAT = Format(
    "Zarr",
    (".zarr",),
    is_folder=True,
    read_model=_read_model,
    open_arrays=_open_arrays,
    write_survey=_write_survey,
)
