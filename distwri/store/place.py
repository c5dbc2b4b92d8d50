"""Where a store lives, and the lock that keeps it to one writer."""

from pathlib import Path
from typing import Protocol

from filelock import FileLock, Timeout
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.remote import as_os_errors, file_system, is_url
from distwri.store.lease import Lease

LOCK_KEY = "checkpoints/.lock"


class Place(Protocol):
    name: str
    store: Store

    def exists(self) -> bool:
        """Could there be a store here?"""

    def holds_other_things(self) -> bool:
        """Is there more here than a writer leaves before it has written the root?"""

    def try_lock(self) -> bool: ...

    def holds_lock(self) -> bool: ...

    def unlock(self) -> None: ...


def place_of(location: PathLike) -> Place:
    return Bucket(str(location)) if is_url(location) else Folder(location)


class Folder:
    """A store on a file system. The system frees the lock when its holder dies."""

    def __init__(self, path: PathLike) -> None:
        self.name, self._path = str(path), Path(path).absolute()
        self.store: Store = LocalStore(self._path)
        self._lock = FileLock(self._path / LOCK_KEY, thread_local=False)

    def exists(self) -> bool:
        return self._path.is_dir()

    def holds_other_things(self) -> bool:
        ours = self._path / LOCK_KEY, (self._path / LOCK_KEY).parent
        contents = self._path.rglob("*") if self.exists() else ()
        return self._path.is_file() or any(
            path not in ours and path.suffix != ".partial" for path in contents
        )

    def try_lock(self) -> bool:
        try:
            (self._path / LOCK_KEY).parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            return False
        except OSError as error:
            raise InputError(f"{self.name} cannot be written ({error.strerror})") from None
        return True

    def holds_lock(self) -> bool:
        return self._lock.is_locked

    def unlock(self) -> None:
        self._lock.release()


class Bucket:
    """A store on S3."""

    def __init__(self, url: str) -> None:
        self.name, self._files = url.rstrip("/"), file_system(url)
        self.store: Store = FsspecStore.from_url(
            self.name, storage_options={"use_listings_cache": False}
        )
        self._lease = Lease(self._files, f"{self.name}/{LOCK_KEY}")

    def exists(self) -> bool:
        bucket = self.name.split("/")[2]
        with as_os_errors():
            if not self._files.exists(bucket):
                raise InputError(f"{self.name}: there is no bucket {bucket!r} open to you")
        return True

    def holds_other_things(self) -> bool:
        return any(LOCK_KEY not in key for key in self._files.find(self.name))

    def try_lock(self) -> bool:
        return self._lease.acquire()

    def holds_lock(self) -> bool:
        return self._lease.is_held()

    def unlock(self) -> None:
        self._lease.release()
