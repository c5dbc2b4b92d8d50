"""Tell whether files of records are what they were, without reading them through."""

import hashlib
import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from distwri.arrays import digest
from distwri.formats.files import KeptFile, naming
from distwri.formats.remote import (
    RemoteFile,
    byte_ranges,
    files_under,
    is_url,
    path_of,
    remote_ranges,
)
from distwri.job.records import Gathers
from distwri.physics.spacing import spread_over
from distwri.progress import Progress

# A change to any of these makes the records of stored runs look changed.
_WHOLE_SHOTS, _WHOLE_SAMPLES = 16, 2**24  # at most, but for one shot
_PIECE_BYTES = 1024
_FEWEST_PIECES = 1024
_PIECES_A_SHOT = 2  # so that each shot has one, even in a file that holds more than the shots

_PIECES_AT_ONCE = 4096


def files_of(place: str) -> list[KeptFile]:
    """A file, or those in a folder; a folder's name ends in a slash."""
    if not place.endswith("/"):
        return [KeptFile.of(path_of(place))]
    if is_url(place):
        listed = sorted(files_under(place).items())
        found = [KeptFile(RemoteFile(url), (facts.st_size, facts.tag)) for url, facts in listed]
    else:
        paths = sorted(Path(place).rglob("*"), key=Path.as_posix)
        found = [KeptFile.of(path) for path in paths if path.is_file()]
    if not found:
        raise FileNotFoundError(place)
    return found


def stamp_of(place: str) -> str:
    """It changes whenever the file or folder is written."""
    stamps = [file.stamp for file in files_of(place)]
    return hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]


def sample_digest(traces: Gathers, places: Sequence[str]) -> str:
    """Of a few whole shots, and of short pieces from all over their files, wherever those lie."""
    count, files = traces.shape[0], []
    for place in places:
        with naming(place):
            files += files_of(place)
    total = hashlib.sha256(repr([int(each) for each in traces.shape]).encode())
    whole = np.clip(_WHOLE_SAMPLES // math.prod(traces.shape[1:]), 1, _WHOLE_SHOTS)
    for shot in spread_over(count, int(whole)):
        with np.errstate(invalid="ignore"):
            total.update(digest(np.asarray(traces[int(shot)], float)).encode())
    sizes = np.array([file.stamp[0] for file in files])
    total.update(sizes.astype("<i8").tobytes())
    ends = np.cumsum(sizes)
    step = max(int(ends[-1]) // max(_PIECES_A_SHOT * count, _FEWEST_PIECES), _PIECE_BYTES)
    starts, progress = np.arange(0, ends[-1], step), Progress("identifying the records")
    for first in range(0, len(starts), _PIECES_AT_ONCE):
        some = starts[first : first + _PIECES_AT_ONCE]
        owners = np.searchsorted(ends, some, side="right")
        within = some - (ends - sizes)[owners]
        for piece in _pieces([files[owner] for owner in owners], within.tolist()):
            total.update(piece)
        progress.say(f"{first + len(some):,} of {len(starts):,} pieces")
    return total.hexdigest()


def _pieces(files: list[KeptFile], starts: list[int]) -> list[bytes]:
    """One from each of the files, which may repeat."""
    ranges = [
        (file.path, start, min(start + _PIECE_BYTES, file.stamp[0]))
        for file, start in zip(files, starts, strict=True)
    ]
    if all(isinstance(file.path, RemoteFile) for file in files):
        with naming(files[0].path):
            return remote_ranges([(str(path), start, stop) for path, start, stop in ranges])
    pieces = []
    for path, own in itertools.groupby(ranges, lambda each: each[0]):
        with naming(path):
            pieces += byte_ranges(path, [(start, stop) for _, start, stop in own])
    return pieces
