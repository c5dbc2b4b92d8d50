"""Which of a Dask cluster's workers can take work right now."""

import asyncio
import logging
import time
from typing import Any

from distributed import Client, Future

from distwri.errors import DistwriError

log = logging.getLogger(__name__)

_FRESH_SECONDS = 0.25
_SILENCE_SECONDS = 30.0  # without a heartbeat, before a worker counts as hung
_PATIENCE_SECONDS = 3600.0  # with no worker at all; a batch queue can take that long


class Roster:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._workers: dict[str, dict[str, Any]] = {}
        self._heard: dict[str, tuple[float, float]] = {}  # a heartbeat's stamp, and when we saw it
        self._refreshed = -float("inf")

    def refresh(self) -> None:
        try:
            self._workers = self._ask(self._client.scheduler.identity, n_workers=-1)["workers"]
        except (OSError, AttributeError, RuntimeError):  # a closed client has no scheduler
            raise DistwriError(
                "lost the Dask scheduler; the same command resumes the run"
            ) from None
        self._refreshed = now = time.monotonic()
        heard = {}
        for address, worker in self._workers.items():  # the scheduler's clock may differ from ours
            stamp, since = self._heard.get(address, (0.0, now))
            heard[address] = worker["last_seen"], since if stamp == worker["last_seen"] else now
        self._heard = heard

    def healthy(self) -> dict[str, dict[str, Any]]:
        """The workers that are neither paused, closing nor silent, by address."""
        if time.monotonic() - self._refreshed > _FRESH_SECONDS:
            self.refresh()
        return {
            address: worker
            for address, worker in sorted(self._workers.items())
            if worker["status"] == "running"
            and self._refreshed - self._heard[address][1] < _SILENCE_SECONDS
        }

    def wait_for_workers(self) -> dict[str, dict[str, Any]]:
        if not self.healthy():
            log.warning("waiting for a worker")
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (workers := self.healthy()):
            if time.monotonic() > deadline:
                raise DistwriError("no worker came for an hour; the same command resumes the run")
            time.sleep(_FRESH_SECONDS)
        return workers

    def fetch(self, future: Future, worker: str) -> Any:
        """Return a finished task's result, or None if its worker is lost on the way."""
        loop: Any = self._client.loop

        async def gather() -> Any:
            return await self._client.gather(future, asynchronous=True)

        transfer = asyncio.run_coroutine_threadsafe(gather(), loop.asyncio_loop)
        try:
            while worker in self.healthy():
                try:
                    return transfer.result(_FRESH_SECONDS)
                except TimeoutError:
                    if transfer.done():
                        break
            return None
        finally:
            transfer.cancel()

    def _ask(self, question: Any, **arguments: Any) -> Any:
        return self._client.sync(question, callback_timeout=_SILENCE_SECONDS, **arguments)
