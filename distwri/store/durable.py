"""A folder of Zarr files that outlasts a power cut."""

import asyncio
import errno
import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from zarr.core.buffer import Buffer
from zarr.storage import LocalStore

from distwri.store.layout import ROOT_KEY


class DurableStore(LocalStore):
    """Each file is on the disk before it gets its name, and all names are before the root changes.

    Unlike Zarr's own store it needs no hard links, since one writer holds the lock.
    """

    def __init__(self, root: Path | str, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self._changed = {self.root.parent}  # folders whose entries may not be on the disk

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(self._write, key, value)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)

    def _write(self, key: str, value: Buffer) -> None:
        if key == ROOT_KEY:
            changed, self._changed = self._changed, set()
            flush_folders(changed)
        write_durably(self.root / key, value.as_numpy_array().data)
        self._changed |= {self.root / folder for folder in Path(key).parents}
        if key == ROOT_KEY:
            flush_folders([self.root])


def write_durably(path: Path, contents: bytes | memoryview) -> None:
    """Replace a file all at once. Its new name lasts once its folder has been flushed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        with scratch.open("wb") as file:
            file.write(contents)
            flush_file(file)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def flush_file(file: IO[bytes]) -> None:
    file.flush()
    _flush(file.fileno())


def flush_folders(folders: Iterable[Path]) -> None:
    for folder in folders:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
        except (FileNotFoundError, PermissionError):  # it was removed, or this is Windows
            continue
        try:
            _flush(descriptor)
        finally:
            os.close(descriptor)


def _flush(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):  # it has no such call
            raise
