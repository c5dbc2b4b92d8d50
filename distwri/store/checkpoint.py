"""Checkpoints: each is one array of bytes in a new place, with a checksum over all of it."""

import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import zarr

from distwri.arrays import Array, Reals
from distwri.formats.zarr_files import write_array
from distwri.store.layout import read_array
from distwri.store.packing import Record, is_array, unpack

_CHUNK_BYTES = 2**26


@dataclass(frozen=True)
class Published:
    """The part of a checkpoint that users can read in the store."""

    model: Reals  # flat, in the optimiser's unit
    strengths: Array | None = None  # (F, K)
    frequencies: Reals | None = None  # of the strengths, where the run chose them
    gains: Reals | None = None  # (K, L)
    choices: str = ""


@dataclass(frozen=True)
class Checkpoint:
    """All that the coordinator needs to go on from one row of the history."""

    history: Mapping[str, Array]
    entries: Mapping[str, Any]  # the packed fields of several records

    def read(self, kind: type[Record], prefix: str = "") -> Record:
        return unpack(kind, self.entries, prefix)

    @cached_property
    def published(self) -> Published:
        return self.read(Published)

    @property
    def iteration(self) -> int:
        return len(self.history["objective"]) - 1


def write_checkpoint(group: zarr.Group, name: str, checkpoint: Checkpoint) -> None:
    entries = checkpoint.entries
    facts = {key: value for key, value in entries.items() if not is_array(value)}
    named_arrays = {key: np.asarray(value) for key, value in entries.items() if key not in facts}
    sections = {"history": checkpoint.history, "arrays": named_arrays}
    arrays = [(section, key, a) for section, named in sections.items() for key, a in named.items()]
    contents = [[section, key, array.dtype.str, array.shape] for section, key, array in arrays]
    # A string, because Zarr's attributes are strict JSON and the facts may hold infinity.
    manifest = json.dumps({"contents": contents, "facts": facts})
    packed = np.concatenate([np.ravel(array).view(np.uint8) for _, _, array in arrays])
    attributes = {"manifest": manifest, "crc32": _checksum(manifest, packed)}
    chunks = (min(len(packed), _CHUNK_BYTES),)
    write_array(group, name, packed, chunks=chunks, compressors=None, attributes=attributes)


def read_checkpoint(group: zarr.Group, name: str) -> Checkpoint | None:
    """Return the checkpoint, or None if any part of it is missing or has changed."""
    try:
        attributes, packed = group[name].attrs, read_array(group, name)
        manifest = str(attributes["manifest"])
        if attributes["crc32"] != _checksum(manifest, packed):
            return None
    except (KeyError, ValueError, TypeError, AttributeError, ArithmeticError, MemoryError):
        return None
    described, start = json.loads(manifest), 0
    sections: dict[str, dict[str, Array]] = {"history": {}, "arrays": {}}
    for section, key, dtype, shape in described["contents"]:
        end = start + math.prod(shape) * np.dtype(dtype).itemsize
        sections[section][key], start = packed[start:end].copy().view(dtype).reshape(shape), end
    return Checkpoint(sections["history"], sections["arrays"] | described["facts"])


def _checksum(manifest: str, packed: Array) -> int:
    return zlib.crc32(packed.data, zlib.crc32(manifest.encode()))
