"""The coordinator's side: place blocks on Dask workers, call them, and replace lost workers."""

import logging
import pickle
import queue
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker

from distwri.arrays import even_slices
from distwri.cluster.health import WorkerHealth
from distwri.cluster.pool import Resident
from distwri.cluster.summation import TreeSum
from distwri.cluster.usage import Usage
from distwri.cluster.worker import Reply, call_blocks, load_block
from distwri.errors import DistwriError

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_MOST_LOSSES = 8  # of one block in one call; past that, the block is what kills the workers


@dataclass(frozen=True)
class _Task:
    worker: str
    blocks: list[int]
    future: Future


class DaskBlocks:
    """Tasks are pinned strictly, since a loose pin lets Dask move work away from its factors.

    A pinned task would wait for ever for a dead worker, so the workers are watched from here.
    """

    def __init__(self, client: Client, health: WorkerHealth, blocks: Sequence[Resident]) -> None:
        self._client, self._health, self._blocks = client, health, blocks
        self._homes: dict[int, tuple[str, Future]] = {}  # each block's worker and loading task
        self.usage = Usage()

    def total(self, call: Callable[[Any], Any]) -> Any:
        payload, count = cloudpickle.dumps(call), len(self._blocks)
        total, losses = TreeSum(count), [0] * count
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        running: dict[Any, _Task] = {}
        unplaced = list(range(count))
        try:
            while unplaced or running:
                for task in self._dispatch(unplaced, payload):
                    running[task.future.key] = task
                    task.future.add_done_callback(finished.put)
                unplaced = []
                for task, reply in self._collect(running, finished):
                    if reply is None:
                        unplaced += self._abandon(task, losses)
                        continue
                    for node, value in pickle.loads(reply.nodes).items():
                        total.add(node, value)
                    self.usage.bytes_received += len(reply.nodes)
                    self.usage.record(task.worker, reply.seconds, reply.peak_bytes)
                    for message in reply.warnings:
                        log.warning("%s", message)
        finally:
            for task in running.values():
                task.future.release()
        return total.total()

    def close(self) -> None:
        for _, loading in self._homes.values():
            loading.release()
        self._homes.clear()

    def _dispatch(self, blocks: list[int], payload: bytes) -> list[_Task]:
        """Share blocks among the healthy workers, sending each one task and so one model."""
        if not blocks:
            return []
        blocks, tasks = sorted(blocks), []
        homes = list(dict.fromkeys(self._homes[b][0] for b in blocks if b in self._homes))
        healthy = self._health.wait_for_workers()
        workers = [w for w in homes if w in healthy] + [w for w in healthy if w not in homes]
        workers = workers[: len(blocks)]
        for worker, share in zip(workers, even_slices(len(blocks), len(workers)), strict=True):
            keys = {index: self._loaded(index, worker) for index in blocks[share]}
            future = self._submit(worker, call_blocks, keys, len(self._blocks), payload)
            tasks.append(_Task(worker, blocks[share], future))
        return tasks

    def _loaded(self, index: int, worker: str) -> Future:
        if index not in self._homes or self._homes[index][0] != worker:
            payload = cloudpickle.dumps(self._blocks[index])
            self._homes[index] = worker, self._submit(worker, load_block, payload)
        return self._homes[index][1]

    def _submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Future:
        key = f"{function.__name__}-{uuid.uuid4().hex}"  # Dask ignores the pin of a repeated key
        self.usage.bytes_sent += len(arguments[-1])
        try:
            return self._client.submit(function, *arguments, key=key, workers=[worker])
        except Exception:
            self._health.refresh()  # names a lost scheduler as the cause
            raise

    def _collect(
        self, running: dict[Any, _Task], finished: "queue.SimpleQueue[Future]"
    ) -> list[tuple[_Task, Reply | None]]:
        """Wait briefly; take the tasks that have ended, with None for those that were lost."""
        try:
            task = running.pop(finished.get(timeout=_POLL_SECONDS).key, None)
        except queue.Empty:
            lost = [key for key, task in running.items() if self._health.is_lost(task.worker)]
            return [(running.pop(key), None) for key in lost]
        return [] if task is None else [(task, self._fetch(task))]

    def _fetch(self, task: _Task) -> Reply | None:
        try:
            if task.future.status == "error":
                task.future.result()
            return self._health.fetch(task.future, task.worker)
        except (KilledWorker, CancelledError):
            return None
        finally:
            task.future.release()

    def _abandon(self, task: _Task, losses: list[int]) -> list[int]:
        """Forget a lost task, so that a late reply is never counted, and return its blocks."""
        task.future.release()
        self._health.refresh()
        log.warning("lost the worker at %s; moving its experiments", task.worker)
        for index in task.blocks:
            self._homes.pop(index)[1].release()
            losses[index] += 1
        if max(losses) > _MOST_LOSSES:
            raise DistwriError("workers keep dying on this job; they may be short of memory")
        return task.blocks
