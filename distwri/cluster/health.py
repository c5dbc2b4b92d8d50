"""Which of a Dask cluster's workers can take work right now."""

import asyncio
import logging
import os
import time
from collections import deque
from concurrent.futures import wait
from threading import Event
from typing import Any, TypeAlias

from distributed import Client, Future

from distwri.cluster.pool import raise_if_set
from distwri.cluster.worker import STALLED_METRIC
from distwri.errors import ClusterError, InputError

log = logging.getLogger(__name__)

Workers: TypeAlias = dict[str, dict[str, Any]]  # the scheduler's account of each, by address

_FRESH_SECONDS = 0.25
_USUAL_SILENCE_SECONDS = 20
_PATIENCE_SECONDS = 24 * 3600.0  # with no worker at all; a batch queue can take that long


def silence_seconds() -> float:
    """How long a worker may give no sign of life before it counts as hung."""
    text = os.environ.get("DISTWRI_SILENCE_SECONDS", str(_USUAL_SILENCE_SECONDS))
    if not text.replace(".", "", 1).isdecimal() or float(text) < 1:
        raise InputError(f"DISTWRI_SILENCE_SECONDS must be a number from 1 up, not {text!r}")
    return float(text)


class WorkerHealth:
    def __init__(self, client: Client, stop: Event | None = None, most: int | None = None) -> None:
        """Setting `stop` cancels any wait. Only the first `most` healthy workers are offered."""
        self._client, self._stop, self._most = client, stop, most
        self._silence = silence_seconds()
        # Giving up on a worker only moves its blocks; giving up on the scheduler ends the run.
        self._scheduler_silence = max(self._silence, _USUAL_SILENCE_SECONDS)
        self._workers: Workers = {}
        self._heard: dict[str, tuple[float, float]] = {}  # a heartbeat's stamp, and when we saw it
        self._refreshed = -float("inf")

    def refresh(self) -> None:
        client = self._client
        try:
            answer = client.sync(
                client.scheduler.identity, n_workers=-1, callback_timeout=self._scheduler_silence
            )
            if answer["workers"].keys() - self._workers.keys():
                _stop_keeping_messages(client, self._scheduler_silence)
        except (OSError, AttributeError, RuntimeError):  # a closed client has no scheduler
            answer = None
        if answer is None or client.status != "running":
            raise ClusterError("lost the Dask scheduler; the same command resumes the run")
        self._workers, self._refreshed, heard = answer["workers"], time.monotonic(), {}
        for address, worker in self._workers.items():  # the scheduler's clock may differ from ours
            stamp, since = self._heard.get(address, (None, 0.0))
            heard[address] = (
                worker["last_seen"],
                since if stamp == worker["last_seen"] else self._refreshed,
            )
        self._heard = heard

    def workers(self) -> Workers:
        """Every worker, with the status "hung" for one that is silent or makes no progress."""
        raise_if_set(self._stop)
        if time.monotonic() - self._refreshed > _FRESH_SECONDS:
            self.refresh()
        for address, worker in self._workers.items():
            silent = self._refreshed - self._heard[address][1]
            if max(silent, worker["metrics"].get(STALLED_METRIC, 0.0)) > self._silence:
                worker["status"] = "hung"
        return self._workers

    def healthy(self) -> Workers:
        running = sorted(a for a, worker in self.workers().items() if worker["status"] == "running")
        return {address: self._workers[address] for address in running[: self._most]}

    def is_lost(self, address: str) -> bool:
        """A paused worker starts nothing new, but does finish what it has started."""
        worker = self.workers().get(address, {"status": "gone"})
        if worker["status"] == "paused":
            return not worker["metrics"]["task_counts"].get("executing")
        return worker["status"] != "running"

    def wait_for_workers(self) -> Workers:
        if not self.healthy():
            log.warning("waiting for a worker")
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (workers := self.healthy()):
            if time.monotonic() > deadline:
                raise ClusterError("no worker came for a day; the same command resumes the run")
            time.sleep(_FRESH_SECONDS)
        return workers

    def fetch(self, future: Future, address: str) -> Any:
        """Return a finished task's result, or None if its worker is lost on the way."""
        loop: Any = self._client.loop

        async def gather() -> Any:
            return await self._client.gather(future, asynchronous=True)

        transfer = asyncio.run_coroutine_threadsafe(gather(), loop.asyncio_loop)
        try:
            while not wait([transfer], _FRESH_SECONDS).done:
                if self.workers().get(address, {}).get("status") not in ("running", "paused"):
                    return None
            return transfer.result()
        except OSError:
            return None
        except Exception:
            self.refresh()  # names a lost scheduler as the cause
            raise
        finally:
            transfer.cancel()


def _stop_keeping_messages(client: Client, timeout: float) -> None:
    """Dask keeps each stream's last 1,000 messages for debugging, and ours hold models."""

    def on_scheduler(dask_scheduler: Any) -> None:  # nested, so that it travels whole
        for stream in dask_scheduler.stream_comms.values():
            stream.recent_message_log = deque(maxlen=0)

    own: Any = client.scheduler_comm
    own.recent_message_log = deque(maxlen=0)
    client.sync(client.run_on_scheduler, on_scheduler, callback_timeout=timeout)
