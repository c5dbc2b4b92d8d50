"""Make a stored array of traces readable shot by shot: in place, or from a temporary copy."""

import io
import itertools
import math
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from distwri.arrays import MOST_VALUES, Array
from distwri.errors import InputError
from distwri.formats.files import KeptFile
from distwri.formats.shots.gathers import FileGathers
from distwri.job.records import ChosenShots, Gathers, require_gathers

TRACE_AXES = ("shot", "receiver", "time")
_TILE_VALUES = 2**20  # that are copied at a time
_REFERENCE_BYTES = 2**16  # an array whose pickle is longer carries its samples


@dataclass(frozen=True)
class StoredTraces:
    """An array as its file has it."""

    array: Any  # with a shape and a dtype, and indexed as NumPy does
    reversed_axes: bool = False  # against the order that its author sees, as in MATLAB
    chunks: tuple[int, ...] | None = None  # the blocks that can only be read whole


@dataclass(frozen=True, eq=False)
class RawArray:
    """C-ordered values in a user's file, or in a temporary one that goes when this does."""

    file: KeptFile | IO[bytes]
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __post_init__(self) -> None:
        if not isinstance(self.file, KeptFile):
            weakref.finalize(self, self.file.close)

    def __getitem__(self, index: Any) -> Array:
        """Map the file only for this read: an open map counts as the process's memory."""
        opened = self.file.reading() if isinstance(self.file, KeptFile) else nullcontext(self.file)
        with opened as file:
            return np.array(np.memmap(file, self.dtype, "r", self.offset, self.shape)[index])

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.file, KeptFile):
            return RawArray, (self.file, self.offset, self.shape, self.dtype)
        return np.asarray, (self[...],)  # no other process can open a temporary file


@dataclass(frozen=True, eq=False)
class _TimeMajor:
    """(K, L, T) gathers from an array of (K, T, L)."""

    array: Any

    @property
    def shape(self) -> tuple[int, ...]:
        shots, samples, receivers = self.array.shape
        return shots, receivers, samples

    def __getitem__(self, shot: int) -> Array:
        return self.array[shot].T


def by_shot(
    stored: StoredTraces, axes: Sequence[str] = TRACE_AXES, in_place: bool = True
) -> Gathers:
    """Give a stored array the order (shots, receivers, samples), copying it only if need be.

    `axes` names the array's axes. Without `in_place`, its file is not needed afterwards.
    """
    array, names = stored.array, list(axes[::-1] if stored.reversed_axes else axes)
    if sorted(names) != sorted(TRACE_AXES):
        raise InputError(f"`trace_axes` must name each of {', '.join(TRACE_AXES)} once")
    if len(array.shape) != len(names):
        raise InputError(f"traces have shape {array.shape}, not (shots, receivers, samples)")
    order = [names.index(name) for name in TRACE_AXES]
    require_gathers(tuple(array.shape[axis] for axis in order), array.dtype)
    chunks = np.minimum(stored.chunks or (1, 1, 1), array.shape).tolist()
    if math.prod(stored.chunks or ()) > MOST_VALUES:
        raise InputError(f"one chunk of the traces is past the limit of {MOST_VALUES:,} values")
    shots_lie_apart = order[0] == 0 and chunks[0] == 1
    if in_place and shots_lie_apart and not isinstance(array, np.ndarray):
        return array if order[1] == 1 else _TimeMajor(array)
    return _sorted_copy(array, order, chunks)


def reference_to(traces: Gathers, shots: Sequence[int]) -> bytes | None:
    """A pickle of these shots that holds no samples; None if no other process could open them."""
    if isinstance(traces, ChosenShots):
        return reference_to(traces.whole, traces.shots[list(shots)].tolist())
    stored = traces.array if isinstance(traces, _TimeMajor) else traces
    is_temporary = isinstance(stored, RawArray) and not isinstance(stored.file, KeptFile)
    if is_temporary or isinstance(stored, np.ndarray):
        return None
    try:
        if isinstance(traces, FileGathers):
            return pickle.dumps(traces.of_shots(shots))
        pickle.dump(traces, _ShortPickle())
    except Exception:  # a user's own kind of array may fail in any way
        return None
    return pickle.dumps(ChosenShots(traces, np.array(shots)))


def is_remote(reference: bytes) -> bool:
    """Whether it names a file on S3, which is worth reading only once."""
    return b"s3://" in reference


class _ShortPickle(io.BytesIO):
    def write(self, data: Any, /) -> int:
        if self.tell() + memoryview(data).nbytes > _REFERENCE_BYTES:
            raise OverflowError
        return super().write(data)


def scratch_file(size: int) -> IO[bytes]:
    """A file with no name, which not even a killed process leaves behind."""
    require_scratch(size)
    return tempfile.TemporaryFile()


def require_scratch(size: int) -> None:
    folder = tempfile.gettempdir()
    if size > shutil.disk_usage(folder).free:
        raise InputError(
            f"the traces need {size / 2**20:,.0f} MiB of temporary space, more than {folder} has; "
            "set TMPDIR to a larger folder"
        )


def spooled(parts: Iterable[Array], shape: tuple[int, ...], dtype: DTypeLike) -> RawArray:
    """Collect an array in a temporary file, from consecutive parts along its first axis."""
    file = scratch_file(math.prod(shape) * np.dtype(dtype).itemsize)
    whole = RawArray(file, 0, shape, np.dtype(dtype))
    for part in parts:
        file.write(np.asarray(part, dtype).tobytes())
    file.flush()
    return whole


def _sorted_copy(array: Any, order: list[int], chunks: list[int]) -> RawArray:
    """Copy an array in which a shot is scattered. `order` says which of its axes are K, L and T."""
    shots, receivers, samples = shape = tuple(int(array.shape[axis]) for axis in order)
    dtype, tile = np.dtype(array.dtype), list(chunks)
    # Whole traces make for long writes, and the array's last axes for long reads.
    for axis in (order[2], *sorted(order[:2], reverse=True)):
        room = max(_TILE_VALUES // math.prod(tile), 1)
        tile[axis] = min(tile[axis] * room, array.shape[axis])
    file = scratch_file(shots * receivers * samples * dtype.itemsize)
    copy = RawArray(file, 0, shape, dtype)
    starts = [range(0, length, size) for length, size in zip(array.shape, tile, strict=True)]
    for corner in itertools.product(*starts):
        index = tuple(slice(first, first + size) for first, size in zip(corner, tile, strict=True))
        block = np.asarray(array[index]).transpose(order)
        first_shot, first_receiver, first_sample = (corner[axis] for axis in order)
        for shot, gather in enumerate(block, first_shot):
            pieces = [gather] if gather.shape[1] == samples else gather
            for trace, piece in enumerate(pieces, shot * receivers + first_receiver):
                file.seek((trace * samples + first_sample) * dtype.itemsize)
                file.write(piece.tobytes())
    file.flush()
    return copy
