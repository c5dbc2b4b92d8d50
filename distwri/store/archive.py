"""A run store as one zip file, for downloading."""

import tempfile
import zipfile
from pathlib import Path
from typing import IO, Any

from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync

from distwri.errors import InputError
from distwri.formats.files import PathLike, require_writable
from distwri.store.layout import ROOT_KEY, read_root
from distwri.store.place import LOCK_KEY, Folder, place_of


def pack_run(location: PathLike, file: IO[bytes]) -> None:
    """The root goes first: all that it points to is written by then, even in a live store."""
    store = place_of(location).store
    with zipfile.ZipFile(file, "w") as archive:

        def add(key: str) -> None:
            if (value := sync(store.get(key, default_buffer_prototype()))) is not None:
                archive.writestr(key, value.to_bytes())

        add(ROOT_KEY)
        keys = [key for key in collect_aiterator(store.list()) if key != ROOT_KEY]
        keys.sort(key=lambda key: not key.startswith("checkpoints"))  # a run deletes those soonest
        for key in keys:
            if not key.startswith(LOCK_KEY) and not key.endswith(".partial"):
                add(key)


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
    if stored is None or any(stored[key] != new[key] for key in ("job", "inputs")):
        raise InputError(f"{old.name} exists and is not a copy of this run; name another place")
    progress = [max(map(int, each["checkpoints"]), default=-1) for each in (stored, new)]
    if progress[0] > progress[1] or not old.try_lock():
        raise InputError(f"{old.name} has gone further than the service's run; name another place")
    old.unlock()
