"""Zarr: a folder that holds one array, or a group of named ones."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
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
    claimed_chunks,
    codec_names,
    explaining_damage,
    read_zarr_array,
    safe_to_read,
    small_chunks,
    stored_chunks,
    write_array,
    write_traces,
)
from distwri.job.survey import Survey
from distwri.job.survey_names import to_arrays

log = logging.getLogger(__name__)

_DIMENSIONS = "_ARRAY_DIMENSIONS"  # the attribute that names them in Zarr 2


@explaining_damage()
def _read_model(path: Path, hints: ModelHints) -> Labelled:
    node = zarr.open(path, mode="r")
    arrays = {"": node} if isinstance(node, zarr.Array) else dict(node.arrays())
    shapes = {name: array.shape for name, array in arrays.items()}
    name = "" if "" in arrays else choose_model(shapes, hints.variable, hints.quantity)
    dimensions = _dimensions(arrays[name])
    _warn_of_lost_chunks(arrays[name], path)
    return labelled(name, shapes, lambda each: _variable(arrays[each]), dimensions, hints.axes)


def _dimensions(array: zarr.Array) -> list[str]:
    names: Any = getattr(array.metadata, "dimension_names", None) or array.attrs.get(_DIMENSIONS)
    return [str(name or "") for name in names] if isinstance(names, list | tuple) else []


def _attributes(array: zarr.Array) -> dict[str, Any]:
    attributes = dict(array.attrs)
    # In Zarr 2, xarray keeps its fill value as the array's own; other writers leave zero there.
    if array.metadata.zarr_format == 2 and _DIMENSIONS in attributes and array.metadata.fill_value:
        attributes.setdefault("_FillValue", array.metadata.fill_value)
    return attributes


def _variable(array: zarr.Array) -> Variable:
    return Variable(read_zarr_array(array), _attributes(array))


@contextmanager
def _open_arrays(path: Path | str) -> Iterator[NamedArrays]:
    @cache
    @explaining_damage()
    def member(name: str) -> zarr.Array | None:
        found = group.get(name)
        return found if isinstance(found, zarr.Array) else None

    def find(name: str) -> str | None:
        in_attributes = isinstance(of_the_root.get(name), int | float)
        return name if in_attributes or member(name) is not None else None

    @explaining_damage()
    def read(name: str) -> Array:
        if (array := member(name)) is None:
            return np.asarray(of_the_root[name], float)
        values = read_zarr_array(array, lambda: stored_bytes(path))
        _warn_of_lost_chunks(array, path)
        return values

    @explaining_damage()
    def traces(name: str) -> StoredTraces:
        if (array := member(name)) is None:
            return StoredTraces(read(name))
        stored = ZarrTraces(safe_to_read(array, max(array.shape[:1], default=1)), str(path))
        _warn_of_lost_chunks(array, path)
        return StoredTraces(stored, chunks=array.chunks)

    @explaining_damage()
    def described(describe: Callable[[zarr.Array], Any], name: str) -> Any:
        return {} if (array := member(name)) is None else describe(array)

    with explaining_damage():
        group = zarr.open_group(path.absolute() if isinstance(path, Path) else path, mode="r")
        of_the_root = dict(group.attrs)
    with as_os_errors():
        yield NamedArrays(
            find,
            read,
            traces,
            attributes=partial(described, _attributes),
            dimensions=partial(described, _dimensions),
        )


def _warn_of_lost_chunks(array: zarr.Array, location: Path | str) -> None:
    """Other writers leave out a chunk of zeros, which is nothing unusual in a list of positions."""
    if array.ndim != 3 and "crc32c" not in codec_names(array):
        return
    if (stored := stored_chunks(array)) < (claimed := claimed_chunks(array)):
        log.warning(
            "%s: %s lacks %d of its %d chunks, which read as %s; unless nothing was recorded "
            "there, copy it again",
            *(location, array.path, claimed - stored, claimed, array.fill_value),
        )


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
