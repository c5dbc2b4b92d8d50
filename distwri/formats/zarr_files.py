"""Read users' Zarr arrays with the same care as NumPy files, and write our own."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.array_spec import ArrayConfig
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.core.sync import collect_aiterator
from zarr.storage import StorePath, WrapperStore

from distwri.arrays import MOST_VALUES, Array, ceil_divide
from distwri.errors import InputError
from distwri.formats.files import naming
from distwri.formats.numpy_files import require_numbers
from distwri.formats.remote import as_os_errors
from distwri.job.records import Gathers, sample_type
from distwri.progress import Progress

_CHUNK_VALUES = 2**20

_EVERY_CHUNK: Any = {"write_empty_chunks": True}  # so that one that is absent has been lost
CHUNKS_ON_TRUST = 2**12  # for one read, since Zarr takes its time even over those that are absent
_MOST_ABSENT = 64  # for each that is there
_CHUNK_KEY = re.compile(r"c?[\d.]*")  # its last part
_BLOSC_LENGTH = slice(12, 16)  # in a chunk's header


@contextmanager
def explaining_damage() -> Iterator[None]:
    """Zarr takes its metadata on trust, and so do its codecs: they may raise anything."""
    try:
        with as_os_errors():
            yield
    except (InputError, OSError):
        raise
    except Exception as error:
        raise InputError(f"is damaged, or not in Zarr format ({error!s:.200})") from None


class CheckedStore(WrapperStore[Store]):
    """Shows a test each key and its bytes, or None, before Zarr makes anything of them."""

    def __init__(self, store: Store, test: Callable[[str, Array | None], None]) -> None:
        super().__init__(store)
        self._test = test

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self._store.with_read_only(read_only), self._test)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await self._store.get(key, prototype, byte_range)
        if byte_range is None:
            self._test(key, None if found is None else found.as_numpy_array())
        return found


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
        with naming(self.location), explaining_damage():
            return np.asarray(self.array[index])


def read_zarr_array(array: zarr.Array, file_bytes: Callable[[], int] = lambda: 0) -> Array:
    require_numbers(array.shape, array.dtype, f"array {array.basename!r} ", file_bytes)
    return np.asarray(safe_to_read(array, parts=1)[...])


def safe_to_read(array: zarr.Array, parts: int) -> zarr.Array:
    """Refuse a user's array by its description, and keep cut chunks away from Blosc.

    It will be read in so many parts.
    """
    name, chunks = array.basename, array.shards or array.chunks
    encoding = {
        key: value for key, value in array.metadata.to_dict().items() if key != "attributes"
    }
    if "pickle" in str(encoding).lower():
        raise InputError(f"array {name!r} is pickled, and pickles are never loaded")
    if math.prod(array.chunks) > MOST_VALUES:
        raise InputError(f"one chunk of {name!r} is past the limit of {MOST_VALUES:,} values")
    if array.size and not min(chunks, default=1):
        raise InputError(f"is damaged: the chunks of {name!r} have no size")
    claimed = claimed_chunks(array)
    if claimed > CHUNKS_ON_TRUST * parts and claimed > _MOST_ABSENT * stored_chunks(array):
        raise InputError(f"is damaged: {name!r} claims {claimed:,} chunks, and has hardly any")
    if not codec_names(array)[-1].endswith("blosc"):
        return array
    path = StorePath(CheckedStore(array.store, _require_whole_blosc), array.path)
    return zarr.Array(zarr.AsyncArray(array.metadata, path))


def claimed_chunks(array: zarr.Array) -> int:
    """Counting a shard as one."""
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    return math.prod(ceil_divide(length, max(size, 1)) for length, size in sizes)


def stored_chunks(array: zarr.Array) -> int:
    keys = collect_aiterator(array.store.list_prefix(array.path and f"{array.path}/"))
    return sum(bool(_CHUNK_KEY.fullmatch(key.rpartition("/")[2])) for key in keys)


def codec_names(array: zarr.Array) -> tuple[str, ...]:
    """In the order in which they encode."""
    described: Any = array.metadata.to_dict()
    if "codecs" in described:
        return tuple(codec["name"] for codec in described["codecs"])
    return ("bytes", *(each.codec_id for each in array.compressors))  # type: ignore[union-attr]


def _require_whole_blosc(key: str, stored: Array | None) -> None:
    """Blosc believes its header, and would read on through the memory beyond a chunk's end."""
    if stored is not None and not 0 < int.from_bytes(stored[_BLOSC_LENGTH], "little") <= len(
        stored
    ):
        raise InputError(f"is damaged: the chunk {key} is cut short")


def with_every_chunk(array: zarr.Array) -> zarr.Array:
    """An array that was opened again, to be written as `write_array` does."""
    config = ArrayConfig.from_dict(_EVERY_CHUNK)
    return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))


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
        config=_EVERY_CHUNK,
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
    options.setdefault("compressors", (ZstdCodec(), Crc32cCodec()))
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
        config=_EVERY_CHUNK,
        **options,
    )
    array[...] = values
    return array
