"""A run store as one zip file, for downloading."""

import io
import json
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from zarr.core.sync import collect_aiterator

from distwri.errors import InputError
from distwri.formats.files import PathLike, require_writable
from distwri.store.layout import ROOT_KEY, labelled_as, read_key, read_root
from distwri.store.place import LOCK_KEY, Folder, place_of


class _Pipe(io.RawIOBase):
    """Holds what has been written only until it is taken."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def write(self, part: Any) -> int:
        self._parts.append(bytes(part))
        return len(part)

    def take(self) -> bytes:
        parts, self._parts = self._parts, []
        return b"".join(parts)


def packed_run(location: PathLike, readers_version: int) -> Iterator[bytes]:
    """Yield the zip file bit by bit, so that it needs no room on a disk.

    The root goes first: all that it points to is written by then, even in a live store.
    """
    store, pipe = place_of(location).store, _Pipe()
    with zipfile.ZipFile(pipe, "w") as archive:
        root = json.loads(read_key(store, ROOT_KEY) or b"")
        root["attributes"] = labelled_as(root["attributes"], readers_version)
        if root["attributes"]["state"] == "running":  # no lock can show that in a copy
            root["attributes"]["is_copy"] = True
        archive.writestr(ROOT_KEY, json.dumps(root))
        keys = [key for key in collect_aiterator(store.list()) if _is_packed(key)]
        # A run deletes its checkpoints soonest, so those are all read before any is sent.
        for key in sorted(keys, key=lambda key: not key.startswith("checkpoints")):
            if (value := read_key(store, key)) is not None:
                archive.writestr(key, value)
            if not key.startswith("checkpoints"):
                yield pipe.take()
    yield pipe.take()


def _is_packed(key: str) -> bool:
    return key != ROOT_KEY and not key.startswith(LOCK_KEY) and not key.endswith(".partial")


def unpack_run(file: IO[bytes], out: Path) -> None:
    """Put the store at `out`, which may hold only an earlier copy of the same run."""
    require_writable(out / ROOT_KEY, overwrite=True)
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".fetching-") as scratch:
        fresh, old = Path(scratch, "fresh"), Folder(out)
        with zipfile.ZipFile(file) as archive:
            archive.extractall(fresh)
        if old.holds_other_things():
            _require_replaceable(old, read_root(Folder(fresh).store, "the download") or {})
        if out.exists():
            out.rename(Path(scratch, "old"))
        fresh.rename(out)


def _require_replaceable(old: Folder, new: dict[str, Any]) -> None:
    stored = read_root(old.store, old.name)
    if stored is None or _job_of(stored) != _job_of(new):
        raise InputError(f"{old.name} exists and is not a copy of this run; name another place")
    progress = [max(map(int, each["checkpoints"]), default=-1) for each in (stored, new)]
    if progress[0] > progress[1] or (lock := old.try_lock()) is None:
        raise InputError(f"{old.name} has gone further than the service's run; name another place")
    lock.release()


def _job_of(attributes: dict[str, Any]) -> tuple[Any, ...]:
    """Whether it has been extended or not."""
    tables = attributes["job"]
    return tables | {"inversion": tables["inversion"] | {"iterations": 0}}, attributes["inputs"]
