"""The lock that keeps a folder to one writer."""

import os
import sys
from pathlib import Path
from typing import TypeAlias

import fsspec
from filelock import FileLock, Timeout

from distwri.store.lease import Lease

_GLANCE_SECONDS = 0.3  # a reader that looks whether the lock is taken holds it for less than this


class _SystemLock:
    """The system frees it when its holder dies."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, FileLock(path, thread_local=False)

    def acquire(self) -> bool:
        """Return False if another holds it."""
        try:
            self._lock.acquire(timeout=_GLANCE_SECONDS)
        except Timeout:
            return False
        return True

    def is_held(self) -> bool:
        """By this object, still."""
        return self._lock.is_locked

    def is_taken(self) -> bool:
        """By anyone who is alive. It changes no file."""
        if sys.platform == "win32":
            return self._path.exists()
        try:
            _glance_at(self._path)
        except FileNotFoundError:
            return False
        except OSError:  # taken, or not ours to open
            return True
        return False

    def release(self) -> None:
        self._lock.release()


Lock: TypeAlias = _SystemLock | Lease


def lock_at(path: Path) -> Lock:
    """The system's own, or a lease where the file system has none. Its folder must exist."""
    if _has_flock(path.parent):
        return _SystemLock(path)
    return Lease(fsspec.filesystem("file"), str(path))


def _has_flock(folder: Path) -> bool:
    try:
        _glance_at(folder)
    except (BlockingIOError, PermissionError, FileNotFoundError):
        return True
    except OSError:
        return False
    return True


def _glance_at(path: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        descriptor = os.open(path, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        finally:
            os.close(descriptor)
