"""Where a store lives, and the lock that keeps it to one writer."""

from pathlib import Path

from filelock import FileLock, Timeout
from zarr.storage import LocalStore

from distwri.errors import InputError
from distwri.io.files import PathLike

LOCK_KEY = "checkpoints/.lock"


class Folder:
    """A store on a file system. The system frees the lock when its holder dies."""

    def __init__(self, path: PathLike) -> None:
        self.name, self._path = str(path), Path(path).absolute()
        self.store = LocalStore(self._path)
        self._lock = FileLock(self._path / LOCK_KEY, thread_local=False)

    def exists(self) -> bool:
        return self._path.is_dir()

    def holds_other_things(self) -> bool:
        """Is there more here than a writer leaves before it has written the root?"""
        ours = self._path / LOCK_KEY, (self._path / LOCK_KEY).parent
        contents = self._path.rglob("*") if self.exists() else ()
        return self._path.is_file() or any(
            path not in ours and path.suffix != ".partial" for path in contents
        )

    def lock(self) -> None:
        try:
            (self._path / LOCK_KEY).parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"{self.name} is being written by another run") from None
        except OSError as error:
            raise InputError(f"{self.name} cannot be written ({error.strerror})") from None

    def unlock(self) -> None:
        self._lock.release()
