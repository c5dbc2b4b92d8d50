"""The blocks that a worker keeps, and the threads that work on them.

Blocks stay no longer than Dask holds the task that is their lease. So they are also freed when
their coordinator dies, and a worker that never had them simply says so.
"""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from distributed import Worker

from distwri.cluster.orders import Errand, Seat

_SWEEP_SECONDS = 1.0
_MOST_MEMBERS = 1024  # at work at once


@dataclass
class Shelf:
    """The blocks of one placement."""

    lease: str
    seats: dict[Seat, Any] = field(default_factory=dict)
    serial: float = 0  # the highest that has come
    epoch: int = 0
    in_use: threading.Lock = field(default_factory=threading.Lock)


class Shelves:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._shelves: dict[str, Shelf] = {}
        # SuperLU leaks a factor that is freed on another thread, so one thread does everything.
        self.thread = ThreadPoolExecutor(1, "distwri-blocks")
        # But members wait for other workers. In one queue, two jobs could block each other.
        self.member_threads = ThreadPoolExecutor(_MOST_MEMBERS, "distwri-members")
        threading.Thread(target=self._keep_sweeping, name="distwri-sweeper", daemon=True).start()

    @property
    def blocks(self) -> list[Any]:
        return [block for shelf in list(self._shelves.values()) for block in shelf.seats.values()]

    def shelf_for(self, errand: Errand) -> Shelf:
        """From now on, earlier errands for it are not wanted."""
        shelf = self._shelves.setdefault(errand.place.shelf, Shelf(errand.place.lease))
        shelf.serial = max(shelf.serial, errand.serial)
        if shelf.serial == math.inf:
            self.thread.submit(self.sweep)
        return shelf

    def is_kept(self, shelf: Shelf) -> bool:
        is_leased = shelf.lease in self._worker.state.tasks
        return is_leased and shelf.serial < math.inf and self._worker.status.name != "closed"

    def sweep(self) -> None:
        for name, shelf in list(self._shelves.items()):
            if not self.is_kept(shelf) and shelf.in_use.acquire(blocking=False):
                del self._shelves[name]
                while shelf.seats:
                    shelf.seats.popitem()[1].close()
                shelf.in_use.release()

    def _keep_sweeping(self) -> None:
        while self._worker.status.name != "closed":
            time.sleep(_SWEEP_SECONDS)
            try:
                self.thread.submit(self.sweep).result()
            except RuntimeError:  # the interpreter is shutting down
                return
