"""Where a store lives, and the lock that keeps it to one writer."""

import shutil
from pathlib import Path
from typing import TypeAlias

from zarr.storage import FsspecStore

from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.remote import as_os_errors, file_system, is_url
from distwri.store.durable import DurableStore
from distwri.store.lease import Lease
from distwri.store.lock import Lock, lock_at

LOCK_KEY = "checkpoints/.lock"


class Folder:
    """A store on a file system."""

    def __init__(self, path: PathLike) -> None:
        self.name, self._path = str(path), Path(path).absolute()
        self.store = DurableStore(self._path)

    def exists(self) -> bool:
        """Could there be a store here?"""
        return self._path.is_dir()

    def holds_other_things(self) -> bool:
        """Is there more here than a writer leaves before it has written the root?"""
        lock = self._path / LOCK_KEY
        contents = self._path.rglob("*") if self.exists() else ()
        return self._path.is_file() or any(
            path != lock.parent
            and not str(path).startswith(str(lock))
            and path.suffix != ".partial"
            for path in contents
        )

    def try_lock(self) -> Lock | None:
        """The lock, for the caller to release; None if another holds it."""
        try:
            (self._path / LOCK_KEY).parent.mkdir(parents=True, exist_ok=True)
            lock = lock_at(self._path / LOCK_KEY)
            return lock if lock.acquire() else None
        except OSError as error:
            raise InputError(f"{self.name} cannot be written ({error.strerror})") from None

    def has_writer(self) -> bool:
        return lock_at(self._path / LOCK_KEY).is_taken()

    def remove(self) -> None:
        """Delete the store, and nothing that a link in it points to."""
        if self._path.is_symlink():
            self._path.unlink()
        elif self._path.exists():
            shutil.rmtree(self._path)


class Bucket:
    """A store on S3, with the methods of a `Folder`."""

    def __init__(self, url: str) -> None:
        self.name, self._files = url.rstrip("/"), file_system(url)
        self.store = FsspecStore.from_url(self.name, storage_options={"use_listings_cache": False})
        self._lease = Lease(self._files, f"{self.name}/{LOCK_KEY}")

    def exists(self) -> bool:
        """Rights may be limited to a prefix, so only the store's own is asked for."""
        bucket, _, prefix = self.name.removeprefix("s3://").partition("/")
        try:
            with as_os_errors():
                own = prefix and f"{prefix}/"
                self._files.call_s3("list_objects_v2", Bucket=bucket, Prefix=own, MaxKeys=1)
        except FileNotFoundError:
            raise InputError(f"{self.name}: there is no bucket {bucket!r}") from None
        except OSError as error:
            raise InputError(f"{self.name} cannot be reached ({error.strerror or error})") from None
        return True

    def holds_other_things(self) -> bool:
        return any(LOCK_KEY not in key for key in self._files.find(self.name))

    def try_lock(self) -> Lock | None:
        return self._lease if self._lease.acquire() else None

    def has_writer(self) -> bool:
        with as_os_errors():
            return self._lease.is_taken()

    def remove(self) -> None:
        with as_os_errors():
            for key in self._files.find(f"{self.name}/"):
                self._files.rm_file(key)


Place: TypeAlias = Folder | Bucket


def place_of(location: PathLike) -> Place:
    return Bucket(str(location)) if is_url(location) else Folder(location)
