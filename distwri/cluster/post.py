"""Messages from worker to worker, over Dask's own connections, as its shuffles use them."""

import asyncio
import ctypes
import os
import pickle
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distributed import Worker
from distributed.protocol import to_serialize

from distwri.cluster.orders import Unreachable
from distwri.team import Tally

_POLL_SECONDS = 0.1
_COPIED_BYTES = 2**16  # smaller arrays travel inside the pickle, and larger ones without a copy
_UNCLAIMED_SECONDS = 3600.0
# A thread that sleeps is woken on its partner's core, where the two then take turns.
_AWAKE_SECONDS = 0.02
# Unlike `os.sched_yield`, these let go of Python's lock.
_give_way = ctypes.CDLL(None).sched_yield if os.name == "posix" else partial(time.sleep, 0)


class Abandoned(BaseException):
    """Unwinds a worker's part in a call that nobody waits for any more."""


@dataclass
class _Box:
    opened: float = field(default_factory=time.monotonic)
    values: dict[str, Any] = field(default_factory=dict)


class Post:
    """A worker's mail, in one box for each call. A message may come before its call has begun."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._arrival = worker, threading.Condition()
        self._boxes: dict[str, _Box] = {}
        worker.handlers["distwri_post"] = self._accept

    def send(self, address: str, box: str, label: str, value: Any) -> tuple[Future[None], int]:
        """Return the transfer under way, and its bytes."""
        buffers: list[memoryview] = []

        def is_copied(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes > _COPIED_BYTES:
                buffers.append(buffer.raw())
            return buffer.raw().nbytes <= _COPIED_BYTES

        head = pickle.dumps(value, 5, buffer_callback=is_copied)
        size = len(head) + sum(each.nbytes for each in buffers)
        loop: Any = self._worker.loop
        transfer = self._transfer(address, box, label, head, buffers)
        return asyncio.run_coroutine_threadsafe(transfer, loop.asyncio_loop), size

    def put(self, box: str, label: str, value: Any) -> None:
        with self._arrival:
            self._boxes.setdefault(box, _Box()).values[label] = value
            self._arrival.notify_all()

    def take(self, box: str, label: str, while_waiting: Callable[[], None]) -> Any:
        with self._arrival:
            own = self._boxes.setdefault(box, _Box())
            own.opened = float("inf")  # it is claimed
        sleeps_at = time.monotonic() + _AWAKE_SECONDS
        while label not in own.values and time.monotonic() < sleeps_at:
            _give_way()
        while True:
            with self._arrival:
                if self._arrival.wait_for(lambda: label in own.values, _POLL_SECONDS):
                    return own.values.pop(label)
            while_waiting()

    def discard(self, box: str) -> None:
        """Also any box that has been waiting in vain for its call."""
        with self._arrival:
            oldest = time.monotonic() - _UNCLAIMED_SECONDS
            kept = ((name, each) for name, each in self._boxes.items() if each.opened > oldest)
            self._boxes = {name: each for name, each in kept if name != box}

    async def _transfer(
        self, address: str, box: str, label: str, head: bytes, buffers: list[memoryview]
    ) -> None:
        large = [to_serialize(each) for each in buffers]
        try:
            await self._worker.rpc(address).distwri_post(
                box=box, label=label, head=head, large=large
            )
        except (OSError, ValueError, RuntimeError):  # the second is for a worker that has restarted
            raise Unreachable(
                self._worker.contact_address or self._worker.address, address
            ) from None

    def _accept(self, box: str, label: str, head: bytes, large: Sequence[memoryview]) -> None:
        self.put(box, label, pickle.loads(head, buffers=large))


class PostLine:
    """One member's `Line` to a team, whose members are on the workers at these addresses."""

    def __init__(
        self,
        post: Post,
        box: str,
        team: str,
        addresses: Sequence[str],
        own: int,
        while_waiting: Callable[[], None],
    ) -> None:
        """`while_waiting` is called every so often, and raises to end the wait."""
        self._post, self._box, self._team = post, box, team
        self._addresses, self._own, self._while_waiting = addresses, own, while_waiting
        self._counts: Counter[tuple[int, int]] = Counter()
        self._transfers: list[Future[None]] = []
        self.tally = Tally()

    def send(self, member: int, value: Any) -> None:
        address, label = self._addresses[member], self._label(self._own, member)
        if address == self._addresses[self._own]:
            return self._post.put(self._box, label, value)
        transfer, size = self._post.send(address, self._box, label, value)
        self._transfers.append(transfer)
        self.tally += Tally(bytes_sent=size, messages=1)
        return None

    def receive(self, member: int) -> Any:
        return self._post.take(self._box, self._label(member, self._own), self._look)

    def flush(self) -> None:
        """Wait until all that was sent has arrived."""
        while self._transfers:
            wait(self._transfers, _POLL_SECONDS)
            self._look()

    def _look(self) -> None:
        for transfer in [each for each in self._transfers if each.done()]:
            self._transfers.remove(transfer)
            transfer.result()
        self._while_waiting()

    def _label(self, sender: int, receiver: int) -> str:
        self._counts[sender, receiver] += 1
        return f"{self._team} {sender} {receiver} {self._counts[sender, receiver]}"
