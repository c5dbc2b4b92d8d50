"""The coordinator's way to a worker: straight if there is one, and else through the scheduler."""

import asyncio
from collections.abc import Coroutine, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from distributed import Client

from distwri.cluster.orders import Errand, Missing
from distwri.cluster.relay import HANDLER, Message, Pickled, ask
from distwri.errors import ClusterError

_KNOCK_SECONDS = 2.0


class Courier:
    """For one worker process. Its coroutines run in the client's event loop."""

    def __init__(self, client: Client, address: str, worker_id: str) -> None:
        self._client, self._address, self._worker_id = client, address, worker_id
        self._is_direct = self._start(self._knock())
        self._notices: list[Future[None]] = []

    def ask(self, errands: Sequence[Errand], parcels: Sequence[Pickled]) -> Future[Pickled]:
        """It goes after the notices, so that old blocks are freed before new ones come."""
        self._notices = [each for each in self._notices if not each.done()]
        return self._start(self._ask(errands, parcels, self._notices.copy()))

    def notify(self, errand: Errand) -> None:
        """Nobody waits for it. If it is lost, the end of the lease does its work."""
        self._notices.append(self._start(self._notify(errand)))

    def close(self) -> None:
        for each in (self._is_direct, *self._notices):
            each.cancel()

    def _start(self, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
        if self._client.status == "running":
            loop: Any = self._client.loop
            return asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)
        coroutine.close()
        failed: Future[Any] = Future()
        failed.set_exception(Missing(self._address))
        return failed

    async def _knock(self) -> bool:
        """From outside the cluster's network, the address may lead nowhere or to a stranger."""
        if self._client.direct_to_workers is not False:
            with suppress(Exception):
                async with asyncio.timeout(_KNOCK_SECONDS):
                    answer = await self._client.rpc(self._address).identity()
                return answer["id"] == self._worker_id
        return False

    async def _ask(
        self, errands: Sequence[Errand], parcels: Sequence[Pickled], after: Sequence[Future[None]]
    ) -> Pickled:
        for each in after:
            await _outcome(each)
        return await ask(self._send, errands, parcels)

    async def _notify(self, errand: Errand) -> None:
        with suppress(Exception):
            await ask(self._send, [errand], ())

    async def _send(self, address: str, message: Message) -> Any:
        client = self._client
        try:
            if await _outcome(self._is_direct):
                return await getattr(client.rpc(address), HANDLER)(**message)
            return await client.scheduler.proxy(msg={"op": HANDLER, **message}, worker=address)
        except (OSError, AttributeError, RuntimeError):  # a closed client has no scheduler
            raise Missing(address) from None
        except ValueError as error:  # a blocked handler
            raise ClusterError(f"no way leads to the worker at {address} ({error})") from None


async def _outcome(future: Future[Any]) -> Any:
    """Others wait for it too, so cancelling this leaves it running."""
    return future.result() if future.done() else await asyncio.shield(asyncio.wrap_future(future))
