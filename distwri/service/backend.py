"""The service's workers: a pool for each job, and a view of them all that never blocks."""

import threading
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

from distwri.cluster.dask_pool import DaskPool, LocalPool, capacity_of, open_pool
from distwri.cluster.pool import Pool
from distwri.cluster.serial import SerialPool
from distwri.errors import Cancelled, ClusterError
from distwri.planning.capacity import Capacity

_WATCH_SECONDS = 0.5
_NO_SCHEDULER = "waiting for the Dask scheduler, which does not answer"
_NO_WORKER = "waiting for a worker; the Dask scheduler has none"


@dataclass(frozen=True)
class WorkerStatus:
    address: str
    status: str  # running, paused, hung or closing
    threads: int
    memory: int  # bytes in use
    memory_limit: int


def _status_of(address: str, facts: Mapping[str, Any]) -> WorkerStatus:
    """`facts` is what Dask's scheduler says of the worker."""
    return WorkerStatus(
        address=address,
        status=facts["status"],
        threads=facts["nthreads"],
        memory=facts["metrics"]["memory"],
        memory_limit=facts["memory_limit"] or 0,
    )


class Backend:
    """Each job connects on its own, so one that outlives a scheduler starts afresh on the next."""

    def __init__(self, workers: int | None, threads: int, scheduler: str | None) -> None:
        self._own, self._threads = open_pool(workers, threads, scheduler), threads
        self._address = (
            self._own.client.scheduler.address if isinstance(self._own, LocalPool) else scheduler
        )
        self.workers: list[WorkerStatus] = []
        self.capacity: Capacity | None = None if scheduler else self._own.capacity()
        self.trouble = _NO_SCHEDULER if scheduler else ""  # why no job can run
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="distwri-watcher", daemon=True)
        self._watcher.start()

    def pool(self, stop: threading.Event) -> Pool:
        return DaskPool(self._address, stop) if self._address else SerialPool(self._threads, stop)

    def close(self) -> None:
        self._closing.set()
        self._watcher.join()
        self._own.close()

    def _watch(self) -> None:
        while self._address and not self._closing.is_set():
            with (
                suppress(ClusterError, Cancelled),
                closing(DaskPool(self._address, self._closing)) as pool,
            ):
                while True:
                    workers = sorted(pool.health.workers().items())
                    self.workers = [_status_of(address, facts) for address, facts in workers]
                    healthy = pool.health.healthy()
                    self.capacity = capacity_of(healthy) if healthy else None
                    self.trouble = "" if healthy else _NO_WORKER
                    self._closing.wait(_WATCH_SECONDS)
            self.workers, self.capacity, self.trouble = [], None, _NO_SCHEDULER
            self._closing.wait(_WATCH_SECONDS)
