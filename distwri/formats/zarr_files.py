"""Read users' Zarr arrays with the same care as NumPy files, and write our own."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.files import explaining, reading
from distwri.formats.numpy_files import require_numbers
from distwri.formats.remote import as_os_errors
from distwri.job.records import Gathers, sample_type
from distwri.progress import Progress

_CHUNK_VALUES = 2**20

explaining_damage = partial(
    explaining, "is damaged, or not in Zarr format", ValueError, TypeError, KeyError, RuntimeError
)


@dataclass(frozen=True, eq=False)
class ZarrTraces:
    """Traces that stay in a Zarr array. An error in reading them names its location."""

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


def read_zarr_array(array: zarr.Array, file_bytes: Callable[[], int] = lambda: 0) -> Array:
    require_numbers(array.shape, array.dtype, f"array {array.basename!r} ", file_bytes)
    require_no_pickles(array)
    return np.asarray(array[...])


def require_no_pickles(array: zarr.Array) -> None:
    encoding = {
        key: value for key, value in array.metadata.to_dict().items() if key != "attributes"
    }
    if "pickle" in str(encoding).lower():
        raise InputError(f"array {array.basename!r} is pickled, and pickles are never loaded")


def write_traces(group: zarr.Group, path: str, traces: Gathers) -> zarr.Array:
    """Write one chunk a shot. Samples hardly compress, and are read many times over."""
    array = group.create_array(
        path,
        shape=traces.shape,
        dtype=sample_type(traces),
        chunks=(1, *traces.shape[1:]),
        dimension_names=("shot", "receiver", "time"),
        fill_value=np.nan,
        compressors=Crc32cCodec(),
        overwrite=True,
    )
    count = traces.shape[0]
    for shot in Progress("copying the records").through(range(count), count, "shots"):
        array[shot] = np.asarray(traces[shot], array.dtype)
    return array


def small_chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """For an array that grows with the survey: the first axes are cut, as far as need be."""
    return tuple(
        max(min(length, _CHUNK_VALUES // max(math.prod(shape[axis + 1 :]), 1)), 1)
        for axis, length in enumerate(shape)
    )


def write_array(
    group: zarr.Group,
    path: str,
    values: Array,
    dimensions: tuple[str, ...] | None = None,
    **options: Any,
) -> zarr.Array:
    """Write an array, by default as one chunk, so that it changes all at once or not at all."""
    options.setdefault("chunks", tuple(max(length, 1) for length in values.shape))
    if values.dtype.kind == "f":
        options["fill_value"] = np.nan  # a lost chunk must not read as plausible zeros
    if dimensions is None:
        dimensions = tuple(f"{path.split('/')[-1]}_{axis}" for axis in range(values.ndim))
    array = group.create_array(
        path,
        shape=values.shape,
        dtype=values.dtype,
        dimension_names=dimensions,
        overwrite=True,
        **options,
    )
    array[...] = values
    return array
