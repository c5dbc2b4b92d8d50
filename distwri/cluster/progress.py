"""Whether a worker's calls get anywhere. Its heartbeats go on while a call is stuck."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from distwri.threads import helper_ids

STALLED_METRIC = "distwri_stalled_seconds"


class Progress:
    def __init__(self) -> None:
        # For each thread in a call: its processor seconds, and since when they have stood there.
        self._marks: dict[int, list[float]] = {}

    @contextmanager
    def watching(self) -> Iterator[None]:
        self._marks[threading.get_native_id()] = [-1.0, time.monotonic()]
        try:
            yield
        finally:
            del self._marks[threading.get_native_id()]

    def excuse(self) -> None:
        """This thread is waiting for another worker."""
        if mark := self._marks.get(threading.get_native_id()):
            mark[1] = time.monotonic()

    def stalled_seconds(self) -> float:
        """The longest that any call has used no processor time."""
        if not (marks := dict(self._marks)):
            return 0.0
        used = {each.id: each.user_time + each.system_time for each in psutil.Process().threads()}
        helping, now = sum(used.get(each, 0.0) for each in helper_ids()), time.monotonic()
        for thread, mark in marks.items():
            if thread not in used or used[thread] + helping != mark[0]:
                mark[:] = used.get(thread, 0.0) + helping, now
        return now - min(since for _, since in marks.values())
