"""The worker's side: take errands, pass them on, and call the blocks."""

import asyncio
import logging
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, wait
from contextlib import contextmanager
from functools import partial
from logging.handlers import BufferingHandler
from typing import Any

from distributed import Worker, get_worker, secede

from distwri.allocator import reuse_freed_memory
from distwri.cluster.identity import identity
from distwri.cluster.orders import Account, Errand, Load, Missing, Order, Reply, Seat, Unreachable
from distwri.cluster.pool import Shared
from distwri.cluster.post import Abandoned, Post, PostLine
from distwri.cluster.progress import STALLED_METRIC, Progress
from distwri.cluster.relay import (
    HANDLER,
    Message,
    Pickled,
    ask,
    branches,
    response_to,
    response_with,
)
from distwri.cluster.shelves import Shelf, Shelves
from distwri.cluster.summation import TreeSum
from distwri.cluster.usage import peak_memory
from distwri.team import Tally, Team
from distwri.threads import using_threads

_POLL_SECONDS = 0.5
_BUSY_POLL_SECONDS = 0.02  # a pool that closes waits for this
_IDLE_SECONDS = 10.0  # without an errand; then Dask may take the worker for idle
_SWITCH_SECONDS = 2e-4  # Python's 5 ms would hold up a message at each of its system calls
_creating = threading.Lock()


class _Host:
    """What distwri adds to a Dask worker."""

    def __init__(self, worker: Worker) -> None:
        reuse_freed_memory()
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_SECONDS))
        self.worker, self.shelves = worker, Shelves(worker)
        self.post, self.progress = Post(worker), Progress()
        self._under_way, self._last_ended = 0, time.monotonic()
        worker.metrics[STALLED_METRIC] = lambda worker: self.progress.stalled_seconds()
        worker.handlers[HANDLER] = self._respond

    @property
    def blocks(self) -> list[Any]:
        return self.shelves.blocks

    @property
    def is_idle(self) -> bool:
        return not self._under_way and time.monotonic() - self._last_ended > _IDLE_SECONDS

    async def _respond(self, errands: bytes, parcels: Sequence[Pickled]) -> Message:
        branch: list[Errand] = pickle.loads(errands)
        self._under_way += 1
        try:
            return response_with(await self._answer(branch, parcels))
        except Abandoned:
            return response_to(Missing(branch[0].place.address))
        except Exception as error:
            return response_to(error)
        finally:
            self._under_way, self._last_ended = self._under_way - 1, time.monotonic()

    async def _answer(self, errands: list[Errand], parcels: Sequence[Pickled]) -> Reply | None:
        own, shelf = errands[0], self.shelves.shelf_for(errands[0])
        if not isinstance(own, Load | Order):
            return None
        if self.worker.status.name != "running":  # a paused worker starts nothing new
            raise Abandoned
        send = partial(self._send, own.place.address)
        onward = list(branches(errands, parcels))
        passed_on = sum((Tally(0, sum(map(len, each)), 1) for _, each in onward), Tally())
        parts = [asyncio.create_task(ask(send, *branch)) for branch in onward]
        try:
            await asyncio.sleep(0)  # they leave before our own work competes for Python's lock
            parts.append(self._begin(own, shelf, parcels, passed_on))
            while True:
                ended, left = await asyncio.wait(
                    parts, timeout=_POLL_SECONDS, return_when=asyncio.FIRST_EXCEPTION
                )
                results: list[Any] = [part.result() for part in reversed(parts) if part in ended]
                if not left:
                    break
                self.require_wanted(own, shelf)
        finally:
            for part in parts:
                if not part.cancel() and not part.cancelled():
                    part.exception()  # or asyncio logs each but the first
        return None if isinstance(own, Load) else sum(map(pickle.loads, results[1:]), results[0])

    def _begin(
        self, own: Load | Order, shelf: Shelf, parcels: Sequence[Pickled], passed_on: Tally
    ) -> Any:
        start = asyncio.get_running_loop().run_in_executor
        if isinstance(own, Load):
            return start(self.shelves.member_threads, _contained, _load, own, shelf, parcels)
        threads = self.shelves.member_threads if own.teams else self.shelves.thread
        return start(threads, _contained, _Call(self, shelf, own).run, parcels[0], passed_on)

    async def _send(self, sender: str, address: str, message: Message) -> Any:
        try:
            return await getattr(self.worker.rpc(address), HANDLER)(**message)
        except (OSError, ValueError, RuntimeError):
            raise Unreachable(sender, address) from None

    def require_wanted(self, errand: Errand, shelf: Shelf) -> None:
        if errand.serial < shelf.serial or not self.shelves.is_kept(shelf):
            raise Abandoned


def _contained(function: Callable[..., Any], *arguments: Any) -> Any:
    """A user's code may raise what would stop an event loop, or what it cannot pass on."""
    try:
        return function(*arguments)
    except (SystemExit, KeyboardInterrupt, StopIteration, CancelledError) as error:
        raise RuntimeError(f"a block raised {error!r}") from error


def _load(load: Load, shelf: Shelf, parcels: Sequence[Pickled]) -> None:
    for seat, parcel in load.seats.items():
        if seat not in shelf.seats:
            block = pickle.loads(parcels[parcel])
            shelf.seats.setdefault(
                seat, block.member(seat.rank) if isinstance(block, Shared) else block
            )


class _Call:
    """One worker's own part. With whole blocks it runs on their thread."""

    def __init__(self, host: _Host, shelf: Shelf, order: Order) -> None:
        self._host, self._shelf, self._order = host, shelf, order
        self._lines: list[PostLine] = []
        self._warnings: list[str] = []
        self._has_failed = False

    def run(self, pickled: Pickled, passed_on: Tally) -> Reply:
        order, function, began = self._order, pickle.loads(pickled), time.monotonic()
        try:
            with self._shelf.in_use:
                sums = self._shared_sums(function) if order.teams else self._sums(function)
            seconds = time.monotonic() - began
            for line in self._lines:
                line.flush()
        finally:
            self._host.post.discard(order.box)
        account = Account(seconds, peak_memory(), sum((e.tally for e in self._lines), passed_on))
        return Reply(order.terms, sums.nodes, self._warnings, {order.place.address: account})

    def _sums(self, function: Callable[[Any], Any]) -> TreeSum:
        sums = TreeSum(self._order.terms)
        self._tidy()
        for seat in self._order.seats:
            self._check()
            with self._working(self._warnings):
                sums.add((0, seat.block), function(self._shelf.seats[seat]))
        return sums

    def _shared_sums(self, function: Callable[[Any], Any]) -> TreeSum:
        sums = TreeSum(self._order.terms)
        self._host.shelves.thread.submit(self._tidy).result()
        for block in sorted(self._order.teams):
            if answers := self._as_members(block, function):
                sums.add((0, block), answers[0])
        return sums

    def _tidy(self) -> None:
        order, shelf = self._order, self._shelf
        self._check()  # a late order must not undo what a newer one has loaded
        self._host.shelves.sweep()
        for seat in shelf.seats.keys() - set(order.seats):
            shelf.seats.pop(seat).close()
        if shelf.seats.keys() != set(order.seats):
            raise Missing(order.place.address)
        if order.teams and order.epoch != shelf.epoch:
            for member in shelf.seats.values():
                member.forget()
        shelf.epoch = order.epoch

    def _as_members(self, block: int, function: Callable[[Any], Any]) -> list[Any]:
        """Return the block's answer, if its first member is here."""

        def take_part(seat: Seat) -> Any:
            team = self._team(block, seat.rank)
            with self._working([] if seat.rank else self._warnings):
                return self._shelf.seats[seat].take_part(team, function)

        seats = sorted(seat for seat in self._order.seats if seat.block == block)
        parts = [self._host.shelves.member_threads.submit(take_part, seat) for seat in seats]
        ended, _ = wait(parts, return_when=FIRST_EXCEPTION)
        if failed := [part for part in ended if part.exception()]:
            self._has_failed = True
            wait(parts)
            failed[0].result()
        return [part.result() for seat, part in zip(seats, parts, strict=True) if seat.rank == 0]

    @contextmanager
    def _working(self, warnings: list[str]) -> Iterator[None]:
        collected, log = BufferingHandler(capacity=1000), logging.getLogger("distwri")
        thread = threading.get_ident()
        collected.setLevel(logging.WARNING)
        collected.addFilter(lambda record: record.thread == thread)
        log.addHandler(collected)
        try:
            with self._host.progress.watching(), using_threads(self._host.worker.state.nthreads):
                yield
        finally:
            log.removeHandler(collected)
            warnings += [record.getMessage() for record in collected.buffer]

    def _team(self, block: int, rank: int) -> Team:
        order, addresses = self._order, self._order.teams[block]
        line = PostLine(self._host.post, order.box, str(block), addresses, rank, self._check)
        self._lines.append(line)
        return Team(line, range(len(addresses)), rank)

    def _check(self) -> None:
        self._host.progress.excuse()
        self._host.require_wanted(self._order, self._shelf)
        if self._has_failed:
            raise Abandoned


def _host() -> _Host:
    worker = get_worker()
    with _creating:
        if "distwri" not in worker.extensions:
            worker.extensions["distwri"] = _Host(worker)
    return worker.extensions["distwri"]


def _greet() -> tuple[str, str, str]:
    """From here on the worker accepts errands."""
    return *identity(), _host().worker.id


def _look_busy(lease: bytes) -> None:
    """Dask sees no errands. Without a task, it would retire a worker in the middle of one."""
    host, began = _host(), time.monotonic()
    secede()
    while lease.decode() in host.worker.state.tasks and host.worker.status.name != "closed":
        if host.is_idle and time.monotonic() - began > _IDLE_SECONDS:
            return
        time.sleep(_BUSY_POLL_SECONDS)


_TASKS: dict[str, Callable[..., Any]] = {"greet": _greet, "busy": _look_busy}


def perform(task: str, *arguments: Any) -> Any:
    """The one function that the coordinator's tasks run. Each worker finds it by its name."""
    return _TASKS[task](*arguments)
