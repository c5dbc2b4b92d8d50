"""Zarr: a folder that holds one array, or a group of named ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zarr

from distwri.arrays import Array
from distwri.formats.format import Format, ModelHints
from distwri.formats.gathers import StoredTraces
from distwri.formats.named_arrays import NamedArrays, choose_model
from distwri.formats.remote import as_os_errors
from distwri.formats.zarr_files import (
    ZarrTraces,
    explaining_damage,
    read_zarr_array,
    require_no_pickles,
    write_array,
    write_traces,
)
from distwri.job.survey import Survey
from distwri.job.survey_names import to_arrays


@explaining_damage()
def _read_model(path: Path, hints: ModelHints) -> Array:
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return read_zarr_array(node)
    arrays = dict(node.arrays())
    shapes = {name: array.shape for name, array in arrays.items()}
    return read_zarr_array(arrays[choose_model(shapes, hints.variable)])


@contextmanager
def _open_arrays(path: Path | str) -> Iterator[NamedArrays]:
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
        yield NamedArrays(find, read, traces)


def _write_survey(survey: Survey, path: Path) -> None:
    group = zarr.open_group(path, mode="w-")
    for name, array in to_arrays(survey).items():
        if name == "traces":
            write_traces(group, name, array)
        else:
            write_array(group, name, array)


FORMAT = Format(
    "Zarr",
    (".zarr",),
    is_folder=True,
    read_model=_read_model,
    open_arrays=_open_arrays,
    write_survey=_write_survey,
)
