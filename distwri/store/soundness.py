"""Find what a broken copy or disk has done to a run.

Every chunk is written, even an empty one, and ends in its CRC-32C. So a chunk proves itself, and
no list of checksums has to agree with a writer that was killed. Earlier releases wrote neither;
their stores are held against the digests and the second copies that they have.
"""

import asyncio
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numcodecs
import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync
from zarr.errors import BaseZarrError

from distwri.arrays import Array, batches, ceil_divide
from distwri.formats.zarr_files import CHUNKS_ON_TRUST, CheckedStore, claimed_chunks, codec_names
from distwri.job.monitors import is_traces
from distwri.job.records import digest_input
from distwri.store.checkpoint import read_checkpoint
from distwri.store.layout import ROOT_KEY, array_at, damaged, read_array, rows_in

_MOST_TESTED_BYTES = 2**28  # on opening; beyond that, chunks are only counted until they are read
_READS_AT_ONCE = 16
_MAY_BE_EMPTY = ("history/", "inputs/", "sources/", "traces/", "fit/")  # in an earlier release's


@dataclass(frozen=True)
class _Chunks:
    """What is known of one array's."""

    codecs: tuple[str, ...]
    all_stored: bool

    @classmethod
    def of(cls, path: str, array: zarr.Array) -> Self:
        codecs = codec_names(array)
        return cls(codecs, {"zstd", "crc32c"} <= {*codecs} or not path.startswith(_MAY_BE_EMPTY))


@dataclass(frozen=True)
class _ChunkTest:
    location: str
    arrays: Mapping[str, _Chunks]

    def __call__(self, key: str, stored: Array | None) -> None:
        chunks = self.arrays.get(key.rstrip("/0123456789").removesuffix("/c"))
        if chunks is None:
            return
        if stored is None:
            if chunks.all_stored:
                raise damaged(self.location, f"{key} is missing")
            return
        try:
            if "crc32c" in chunks.codecs:
                numcodecs.CRC32C().decode(stored)
            elif "zstd" in chunks.codecs:
                numcodecs.Zstd().decode(stored)
        except (RuntimeError, ValueError, OverflowError, MemoryError):
            flaw = "fails its checksum" if "crc32c" in chunks.codecs else "cannot be unpacked"
            raise damaged(self.location, f"{key} {flaw}") from None


def open_checked(store: Store, location: str) -> zarr.Group:
    """The run as its root has it now. To read a chunk that is lost or changed is an error."""
    try:
        listed = zarr.open_consolidated(store, mode="r")
        arrays = {path: _Chunks.of(path, array) for path, array in _arrays(listed).items()}
    except Exception as error:  # Zarr takes its metadata on trust
        if isinstance(error, OSError) and not isinstance(error, BaseZarrError):
            raise
        raise damaged(location, f"{ROOT_KEY} does not describe its arrays: {error}") from None
    return zarr.open_consolidated(CheckedStore(store, _ChunkTest(location, arrays)), mode="r")


def require_sound(root: zarr.Group, location: str) -> None:
    """For a run from `open_checked`."""
    attributes: dict[str, Any] = dict(root.attrs)
    if not (rows := rows_in(attributes)):
        return
    arrays, stored = _arrays(root), set(collect_aiterator(root.store.list()))
    for path in _expected(attributes):
        if path not in arrays:
            raise damaged(location, f"{ROOT_KEY} lacks {path}")
    tested, incomplete, room = [], set(), _MOST_TESTED_BYTES
    for path, array in sorted(arrays.items(), key=lambda each: each[1].nbytes):
        all_stored = _Chunks.of(path, array).all_stored
        if not all_stored and claimed_chunks(array) > len(stored) + CHUNKS_ON_TRUST:
            raise damaged(location, f"{path} lacks most of its chunks")
        for key in _chunk_keys(path, array, rows):
            if key not in stored and all_stored:
                raise damaged(location, f"{key} is missing")
            if key not in stored:
                incomplete.add(path)
            elif (room := room - math.prod(array.chunks) * array.dtype.itemsize) >= 0:
                tested.append(key)
    for some in batches(len(tested), _READS_AT_ONCE):
        sync(_read(root.store, tested[some]))
    for name, digest in attributes["inputs"].items():
        if (path := f"inputs/{name}") not in arrays:  # traces that it only refers to
            continue
        array = arrays[path]
        is_unproven = "crc32c" not in codec_names(array) and array.nbytes <= _MOST_TESTED_BYTES
        if path in incomplete or is_unproven:
            values = array if is_traces(name) else np.asarray(array[...])
            if digest_input(name, values) != digest:
                raise damaged(location, f"{path} is not what was stored")
    if attributes["state"] == "done":
        _require_equal_copies(root, location, rows)


def _expected(attributes: Mapping[str, Any]) -> Iterator[str]:
    for name in (attributes["variable"], *attributes.get("other_variables", ())):
        yield from (name, f"models/{name}")
    yield from (f"inputs/{name}" for name in attributes["inputs"] if name != "traces")
    yield "history/objective"


def _arrays(root: zarr.Group) -> dict[str, zarr.Array]:
    """Checkpoints see to themselves, since a damaged one gives way to the one before."""
    return {
        path: member
        for path, member in root.members(max_depth=None)
        if isinstance(member, zarr.Array) and not path.startswith("checkpoints/")
    }


def _chunk_keys(path: str, array: zarr.Array, rows: int) -> Iterator[str]:
    """Not those of rows that a writer had only begun. The latest come first."""
    shape = list(array.shape)
    if path.startswith(("models/", "history/")) and _has_rows(array):
        shape[0] = rows
    counts = [ceil_divide(*each) for each in zip(shape, array.chunks, strict=True)]
    for number in reversed(range(math.prod(counts))):
        place = tuple(map(int, np.unravel_index(number, counts)))
        yield f"{path}/{array.metadata.encode_chunk_key(place)}"


def _has_rows(array: zarr.Array) -> bool:
    return "iteration" in (getattr(array.metadata, "dimension_names", None) or ())


async def _read(store: Store, keys: list[str]) -> None:
    reads = (store.get(key, default_buffer_prototype()) for key in keys)
    for outcome in await asyncio.gather(*reads, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome


def _require_equal_copies(root: zarr.Group, location: str, rows: int) -> None:
    """Without checksums, the result is also the last model, and the history is in a checkpoint."""
    name = str(root.attrs["variable"])
    if "crc32c" in codec_names(array_at(root, name)):
        return
    copies: dict[str, Any] = {name: array_at(root, f"models/{name}")[rows - 1]}
    unlisted = zarr.open_group(root.store, mode="r", use_consolidated=False)
    if checkpoint := read_checkpoint(unlisted, f"checkpoints/{rows - 1}"):
        copies |= {f"history/{column}": values for column, values in checkpoint.history.items()}
        copies |= {"sources/strength": checkpoint.entries.get("strengths", ())}
        copies |= {"traces/gain": checkpoint.entries.get("gains", ())}
    for path, copy in copies.items():
        if path in root and not np.array_equal(read_array(root, path), copy, equal_nan=True):
            raise damaged(location, f"{path} is not what was stored")
