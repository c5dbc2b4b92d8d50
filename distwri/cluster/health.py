"""Which of a Dask cluster's workers can take work right now."""

import asyncio
import logging
import os
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager
from threading import Event
from typing import Any, TypeAlias

from distributed import Client, Future, KilledWorker
from distributed.system import MEMORY_LIMIT

from distwri.cluster.admission import Admission
from distwri.cluster.pool import raise_if_set
from distwri.cluster.progress import STALLED_METRIC
from distwri.errors import ClusterError, InputError
from distwri.planning.capacity import MEMORY_SHARE

log = logging.getLogger(__name__)

Workers: TypeAlias = dict[str, dict[str, Any]]  # the scheduler's account of each, by address

_FRESH_SECONDS, _GREETING_SECONDS = 0.25, 0.01
_SHUNNED_SECONDS = 300.0
_USUAL_SILENCE_SECONDS = 20
_PATIENCE_SECONDS = 24 * 3600.0  # with no worker at all; a batch queue can take that long


def silence_seconds() -> float:
    """How long a worker may give no sign of life before it counts as hung."""
    text = os.environ.get("DISTWRI_SILENCE_SECONDS", str(_USUAL_SILENCE_SECONDS))
    if not text.replace(".", "", 1).isdecimal() or float(text) < 1:
        raise InputError(f"DISTWRI_SILENCE_SECONDS must be a number from 1 up, not {text!r}")
    return float(text)


def room_of(worker: dict[str, Any]) -> float:
    """The bytes that it may fill."""
    return MEMORY_SHARE * (worker["memory_limit"] or MEMORY_LIMIT)


class WorkerHealth:
    def __init__(self, client: Client, stop: Event | None = None, most: int | None = None) -> None:
        """Setting `stop` cancels any wait. Only the first `most` healthy workers are offered."""
        self._client, self._stop, self._most = client, stop, most
        self.admission = Admission(client)
        self._silence = silence_seconds()
        # Giving up on a worker only moves its blocks; giving up on the scheduler ends the run.
        self._scheduler_silence = max(self._silence, _USUAL_SILENCE_SECONDS)
        self._workers: Workers = {}
        self._heard: dict[str, tuple[float, float]] = {}  # a heartbeat's stamp, and when we saw it
        self._refreshed = -float("inf")
        self._taken_for_hung: set[str] = set()
        self._failed_messages: Counter[str] = Counter()
        self._shunned: dict[str, float] = {}  # until when
        self._said: set[str] = set()

    def refresh(self) -> None:
        client = self._client
        try:
            answer = client.sync(
                client.scheduler.identity, n_workers=-1, callback_timeout=self._scheduler_silence
            )
        except (OSError, AttributeError, RuntimeError):  # a closed client has no scheduler
            answer = None
        if answer is None or client.status != "running":
            raise ClusterError("lost the Dask scheduler; the same command resumes the run")
        self._workers, self._refreshed, heard = answer["workers"], time.monotonic(), {}
        for address, worker in self._workers.items():  # the scheduler's clock may differ from ours
            stamp, since = self._heard.get(address, (None, 0.0))
            is_new = stamp != worker["last_seen"]
            heard[address] = worker["last_seen"], self._refreshed if is_new else since
            if is_new and address in self._taken_for_hung:
                # It was only busy, in some call that holds Python's lock. So be more patient.
                self._taken_for_hung.remove(address)
                self._silence *= 2
        self._heard = heard
        self.admission.keep_only(self._workers)

    @contextmanager
    def naming_a_lost_scheduler(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            self.refresh()
            raise

    def workers(self) -> Workers:
        """Every worker, with the status "hung" for one that is silent or makes no progress."""
        raise_if_set(self._stop)
        if time.monotonic() - self._refreshed > _FRESH_SECONDS:
            self.refresh()
        for address, worker in self._workers.items():
            stalled = worker["metrics"].get(STALLED_METRIC, 0.0)
            if max(self._silent_seconds(address), stalled) > self._silence:
                worker["status"] = "hung"
        return self._workers

    def healthy(self) -> Workers:
        running = sorted(a for a, worker in self.workers().items() if worker["status"] == "running")
        usable = [address for address in running if address not in self.admission.refused]
        reachable = [each for each in usable if self._shunned.get(each, 0.0) < time.monotonic()]
        return {each: self._workers[each] for each in (reachable or usable[:1])[: self._most]}

    def lost_among(self, addresses: Iterable[str]) -> list[str]:
        """A paused worker starts nothing new, but does finish what it has started.

        One that seems hung may be only busy, so it is waited for while no other could take over.
        """
        workers, lost = self.workers(), []
        for address in addresses:
            worker = workers.get(address, {"status": "gone"})
            if worker["status"] == "hung" and not self.healthy():
                self.say_once(f"the worker at {address} gives no sign of life; waiting for it")
                is_lost = False
            else:
                is_lost = worker["status"] not in ("running", "paused")
            if is_lost:
                lost.append(address)
        return lost

    def to_blame(self, sender: str, receiver: str) -> str:
        """For a message that did not arrive: the one that has had more of those is shunned."""
        time.sleep(_FRESH_SECONDS)  # for the scheduler to notice a death
        self.refresh()
        if receiver not in self.healthy():
            return receiver
        self._failed_messages.update([sender, receiver])
        culprit = max(receiver, sender, key=self._failed_messages.__getitem__)
        log.warning("the worker at %s cannot reach the one at %s", sender, receiver)
        self._shunned[culprit] = time.monotonic() + _SHUNNED_SECONDS
        return culprit

    def give_up_on(self, addresses: Sequence[str]) -> None:
        self.refresh()
        self.admission.forget(addresses)  # it may come back as a new process
        known = (each for each in addresses if each in self._workers)
        self._taken_for_hung |= {a for a in known if self._silent_seconds(a) > self._silence}

    def say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("%s", message)

    def wait_for_workers(self, choose: Callable[[Workers], Workers] = dict) -> Workers:
        """Return what `choose` takes of the healthy and admitted workers, once it takes any."""
        if workers := choose(self._admitted()):
            return workers
        log.warning("waiting for a worker")
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with self.naming_a_lost_scheduler():
            # An adaptive cluster grows only for a task that any worker may take.
            wish = self._client.submit(int, key=f"distwri_wish-{uuid.uuid4().hex}")
        try:
            while not (workers := choose(self._admitted())):
                if time.monotonic() > deadline:
                    raise ClusterError("no worker came for a day; the same command resumes the run")
                time.sleep(_FRESH_SECONDS)
        finally:
            wish.release()
        return workers

    def _admitted(self) -> Workers:
        """The healthy workers, once each has said what it runs."""
        while True:
            workers = self.healthy()
            with self.naming_a_lost_scheduler():
                greetings = self.admission.unanswered(workers)
                if not greetings:
                    return workers
                for address, greeting in greetings.items():
                    if greeting.done():
                        self.admission.judge(address, self.fetch)
            time.sleep(_GREETING_SECONDS)

    def _silent_seconds(self, address: str) -> float:
        return self._refreshed - self._heard[address][1]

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
        except (OSError, KilledWorker, CancelledError):
            return None
        except Exception:
            self.refresh()  # names a lost scheduler as the cause
            raise
        finally:
            transfer.cancel()
