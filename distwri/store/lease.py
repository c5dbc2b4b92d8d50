"""A lock for object storage and file systems without `flock`, where nothing frees a dead one.

Each holder creates the next numbered object, with a write that fails if that exists, and keeps
changing it. A number whose object stops changing may be succeeded. Clocks are never compared.
"""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from distwri.formats.remote import as_os_errors

RENEWAL_SECONDS = 2.0
EXPIRY_SECONDS = 20.0


class Lease:
    def __init__(self, files: Any, prefix: str) -> None:
        self._files, self._prefix = files, prefix
        self._number = 0
        self._releasing = threading.Event()
        self._renewer = threading.Thread(target=self._renew, name="distwri-lease", daemon=True)

    def acquire(self) -> bool:
        """Return False if the holder is alive."""
        self._number = self._next_number()
        if self._number and self._is_alive(self._key(self._number - 1), EXPIRY_SECONDS):
            return False
        try:
            self._write(0, mode="create")
        except FileExistsError:
            return False
        self._renewer.start()
        return True

    def is_held(self) -> bool:
        """False once another has taken over, as after this process was suspended."""
        return not self._files.exists(self._key(self._number + 1))

    def is_taken(self) -> bool:
        """This waits for a renewal, but not as long as it takes to be sure that none will come."""
        number = self._next_number()
        return number > 0 and self._is_alive(self._key(number - 1), 3 * RENEWAL_SECONDS)

    def release(self) -> None:
        if self._renewer.is_alive():
            self._releasing.set()
            self._renewer.join()
            with suppress(OSError), as_os_errors():  # it would expire anyway
                self._files.pipe_file(self._key(self._number), b"null")

    def _next_number(self) -> int:
        number = 0
        while self._files.exists(self._key(number)):
            number += 1
        return number

    def _key(self, number: int) -> str:
        return f"{self._prefix}-{number}"

    def _write(self, beat: int, mode: str = "overwrite") -> None:
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "beat": beat}
        self._files.pipe_file(self._key(self._number), json.dumps(holder).encode(), mode=mode)

    def _renew(self) -> None:
        beat = 0
        while not self._releasing.wait(RENEWAL_SECONDS):
            with suppress(OSError), as_os_errors():
                self._write(beat := beat + 1)

    def _is_alive(self, key: str, patience: float) -> bool:
        first, deadline = self._files.cat_file(key), time.monotonic() + patience
        with suppress(ValueError):  # a file may be read while it is half written
            holder = json.loads(first)
            if holder is None or (
                holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"])
            ):
                return False
        while time.monotonic() < deadline:
            time.sleep(RENEWAL_SECONDS / 4)
            if (latest := self._files.cat_file(key)) != first:
                return latest != b"null"
        return False
