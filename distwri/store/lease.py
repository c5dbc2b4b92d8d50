"""A lock for object storage, where nothing frees a dead holder's.

Each holder creates the next numbered object, with a write that fails if that exists, and keeps
changing it. A number whose object stops changing may be succeeded. Clocks are never compared.
"""

import json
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
        while self._files.exists(self._key(self._number)):
            self._number += 1
        if self._number and self._is_alive(self._key(self._number - 1)):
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

    def release(self) -> None:
        if self._renewer.is_alive():
            self._releasing.set()
            self._renewer.join()
            with suppress(OSError), as_os_errors():  # it would expire anyway
                self._files.pipe_file(self._key(self._number), b"null")

    def _key(self, number: int) -> str:
        return f"{self._prefix}-{number}"

    def _write(self, beat: int, mode: str = "overwrite") -> None:
        process = psutil.Process()
        holder = {"host": socket.gethostname(), "pid": process.pid, "beat": beat}
        self._files.pipe_file(self._key(self._number), json.dumps(holder).encode(), mode=mode)

    def _renew(self) -> None:
        beat = 0
        while not self._releasing.wait(RENEWAL_SECONDS):
            with suppress(OSError), as_os_errors():
                self._write(beat := beat + 1)

    def _is_alive(self, key: str) -> bool:
        holder, deadline = json.loads(self._files.cat_file(key)), time.monotonic() + EXPIRY_SECONDS
        if holder is None or (
            holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"])
        ):
            return False
        while time.monotonic() < deadline:
            time.sleep(RENEWAL_SECONDS / 4)
            if (latest := json.loads(self._files.cat_file(key))) != holder:
                return latest is not None
        return False
