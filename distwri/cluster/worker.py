"""The worker's side: a cache of blocks that Dask tasks fill and call.

A block stays as long as Dask holds the task that loaded it. So it is also freed when its
coordinator dies, and a worker that never had it simply says so.
"""

import logging
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from logging.handlers import BufferingHandler

import psutil
from distributed import Worker, get_worker

from distwri.allocator import reuse_freed_memory
from distwri.cluster.pool import Resident
from distwri.cluster.serial import sum_blocks
from distwri.cluster.usage import peak_memory
from distwri.threads import helper_ids

STALLED_METRIC = "distwri_stalled_seconds"

_SWEEP_SECONDS = 1.0
_creating = threading.Lock()


@dataclass(frozen=True)
class Reply:
    nodes: bytes  # the pickled partial sums
    warnings: list[str]
    seconds: float
    peak_bytes: int


class _Cache:
    def __init__(self, worker: Worker) -> None:
        reuse_freed_memory()
        self.worker = worker
        self.blocks: dict[str, Resident] = {}
        # SuperLU leaks a factor that is freed on another thread, so one thread does everything.
        self.thread = ThreadPoolExecutor(1, "distwri-blocks")
        self._thread_id = self.thread.submit(threading.get_native_id).result()
        self._progress: tuple[float, float] | None = None  # in a call: CPU seconds, and since when
        worker.metrics[STALLED_METRIC] = lambda worker: self._stalled_seconds()
        threading.Thread(target=self._keep_sweeping, name="distwri-sweeper", daemon=True).start()

    def sweep(self) -> None:
        for key in [key for key in list(self.blocks) if key not in self.worker.state.tasks]:
            self.blocks.pop(key).close()

    def call(self, keys: dict[int, str], terms: int, payload: bytes) -> Reply | None:
        self.sweep()
        if not all(key in self.blocks for key in keys.values()):
            return None
        blocks = {index: self.blocks[key] for index, key in keys.items()}
        collected, log = BufferingHandler(capacity=1000), logging.getLogger("distwri")
        collected.setLevel(logging.WARNING)
        log.addHandler(collected)
        began = time.monotonic()
        self._progress = -1.0, began
        try:
            partial = sum_blocks(blocks, terms, pickle.loads(payload), self.worker.state.nthreads)
        finally:
            self._progress = None
            log.removeHandler(collected)
        warnings = [record.getMessage() for record in collected.buffer]
        return Reply(pickle.dumps(partial.nodes), warnings, time.monotonic() - began, peak_memory())

    def _stalled_seconds(self) -> float:
        """How long a call has used no processor time. Heartbeats go on while a call is stuck."""
        progress = self._progress
        working = {self._thread_id, *helper_ids()}
        own = [t for t in psutil.Process().threads() if t.id in working] if progress else []
        if progress is None or not own:
            return 0.0
        used, now = sum(t.user_time + t.system_time for t in own), time.monotonic()
        if used == progress[0]:
            return now - progress[1]
        if self._progress is progress:
            self._progress = used, now
        return 0.0

    def _keep_sweeping(self) -> None:
        while self.worker.status.name != "closed":
            time.sleep(_SWEEP_SECONDS)
            try:
                self.thread.submit(self.sweep).result()
            except RuntimeError:  # the interpreter is shutting down
                return


def _cache() -> _Cache:
    worker = get_worker()
    with _creating:
        if "distwri" not in worker.extensions:
            worker.extensions["distwri"] = _Cache(worker)
    return worker.extensions["distwri"]


def load_block(payload: bytes) -> str:
    """Keep a pickled block under this task's key."""
    key, cache = str(get_worker().get_current_task()), _cache()
    if key not in cache.blocks:
        cache.blocks[key] = pickle.loads(payload)
    return key


def call_blocks(keys: dict[int, str], terms: int, payload: bytes) -> Reply | None:
    """Apply a pickled call to the blocks; return None if this worker lacks any of them."""
    cache = _cache()
    return cache.thread.submit(cache.call, keys, terms, payload).result()
