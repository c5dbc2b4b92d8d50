"""The worker's side: a cache of blocks that Dask tasks fill and call.

Blocks stay as long as Dask holds the task that made their shelf. So they are also freed when their
coordinator dies, and a worker that never had them simply says so.
"""

import logging
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from operator import add
from typing import Any

import numpy as np
from distributed import Worker, get_worker, secede

from distwri.allocator import reuse_freed_memory
from distwri.arrays import spanning
from distwri.cluster.identity import identity
from distwri.cluster.orders import Account, Missing, Order, Reply, Seat
from distwri.cluster.pool import Divided, Shared
from distwri.cluster.post import Abandoned, Post, PostLine
from distwri.cluster.progress import STALLED_METRIC, Progress
from distwri.cluster.summation import TreeSum
from distwri.cluster.usage import peak_memory
from distwri.team import Tally, Team
from distwri.threads import using_threads

_SWEEP_SECONDS = 1.0
_MOST_MEMBERS = 1024  # at work at once
_creating = threading.Lock()


@dataclass
class _Shelf:
    """The blocks of one placement."""

    seats: dict[Seat, Any] = field(default_factory=dict)
    serial: int = 0
    epoch: int = 0
    in_use: threading.Lock = field(default_factory=threading.Lock)


class _Cache:
    def __init__(self, worker: Worker) -> None:
        reuse_freed_memory()
        self.worker, self.post, self.progress = worker, Post(worker), Progress()
        self.shelves: dict[str, _Shelf] = {}
        # SuperLU leaks a factor that is freed on another thread, so one thread does everything.
        self.thread = ThreadPoolExecutor(1, "distwri-blocks")
        # But members wait for other workers. In one queue, two jobs could block each other.
        self.member_threads = ThreadPoolExecutor(_MOST_MEMBERS, "distwri-members")
        worker.metrics[STALLED_METRIC] = lambda worker: self.progress.stalled_seconds()
        threading.Thread(target=self._keep_sweeping, name="distwri-sweeper", daemon=True).start()

    @property
    def blocks(self) -> list[Any]:
        return [block for shelf in list(self.shelves.values()) for block in shelf.seats.values()]

    def sweep(self) -> None:
        for key, shelf in list(self.shelves.items()):
            if key not in self.worker.state.tasks and shelf.in_use.acquire(blocking=False):
                del self.shelves[key]
                while shelf.seats:
                    shelf.seats.popitem()[1].close()
                shelf.in_use.release()

    def _keep_sweeping(self) -> None:
        while self.worker.status.name != "closed":
            time.sleep(_SWEEP_SECONDS)
            try:
                self.thread.submit(self.sweep).result()
            except RuntimeError:  # the interpreter is shutting down
                return


class _Call:
    """One worker's part: pass the call on, make it, and pass the sums back."""

    def __init__(self, cache: _Cache, shelf: _Shelf, order: Order) -> None:
        self._cache, self._shelf, self._order = cache, shelf, order
        self._task = cache.worker.state.tasks.get(cache.worker.get_current_task())
        self._lines: list[PostLine] = []
        self._warnings: list[str] = []
        self._has_failed = False

    def run(self, payload: bytes | None) -> bytes | None:
        order = self._order
        crew = self._team("crew", order.crew, order.position)
        function = self._passed_down(crew, payload)
        began = time.monotonic()
        with self._shelf.in_use:
            sums = self._sums(function)
        tally = sum((line.tally for line in self._lines), Tally())
        account = Account(time.monotonic() - began, peak_memory(), tally)
        own = Reply(order.terms, sums.nodes, self._warnings, {order.crew[order.position]: account})
        reply = crew.to_leader(own, add)
        if order.position == 0:  # every message has arrived, or there would be no sum
            return pickle.dumps(reply)
        for line in self._lines:
            line.flush()
        return None

    def _passed_down(self, crew: Team, payload: bytes | None) -> Any:
        """A divided call goes in parts. Any other stays pickled: it may hold a user's code."""

        def part_for(message: Any, ranks: range) -> Any:
            if not isinstance(message, Divided):
                return message
            return message.for_blocks(spanning([self._order.held[rank] for rank in ranks]))

        if payload is None:
            message: Any = crew.from_leader(None, part_for)
            return message if isinstance(message, Divided) else pickle.loads(message.data)
        call = pickle.loads(payload)
        # As an array, it travels without being copied into each message.
        crew.from_leader(
            call if isinstance(call, Divided) else np.frombuffer(payload, "u1"), part_for
        )
        return call

    def _sums(self, function: Callable[[Any], Any]) -> TreeSum:
        order, sums = self._order, TreeSum(self._order.terms)
        if order.serial < self._shelf.serial:
            raise Abandoned
        self._cache.thread.submit(self._tidy).result()
        for block in sorted({seat.block for seat in order.seats}):
            if block not in order.teams:
                work = self._cache.thread.submit(self._alone, Seat(block), function)
                sums.add((0, block), work.result())
            elif answers := self._as_members(block, function):
                sums.add((0, block), answers[0])
        return sums

    def _tidy(self) -> None:
        order, shelf = self._order, self._shelf
        self._cache.sweep()
        for seat in shelf.seats.keys() - set(order.seats):
            shelf.seats.pop(seat).close()
        if shelf.seats.keys() != set(order.seats):
            raise Missing(order.crew[order.position])
        for seat in order.seats:
            if order.epoch != shelf.epoch and seat.block in order.teams:
                shelf.seats[seat].forget()
        shelf.serial, shelf.epoch = order.serial, order.epoch

    def _alone(self, seat: Seat, function: Callable[[Any], Any]) -> Any:
        self._check()
        with self._working(self._warnings):
            return function(self._shelf.seats[seat])

    def _as_members(self, block: int, function: Callable[[Any], Any]) -> list[Any]:
        """Return the block's answer, if its first member is here."""

        def take_part(seat: Seat) -> Any:
            team = self._team(str(block), self._order.teams[block], seat.rank)
            with self._working([] if seat.rank else self._warnings):
                return self._shelf.seats[seat].take_part(team, function)

        seats = sorted(seat for seat in self._order.seats if seat.block == block)
        parts = [self._cache.member_threads.submit(take_part, seat) for seat in seats]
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
            with self._cache.progress.watching(), using_threads(self._cache.worker.state.nthreads):
                yield
        finally:
            log.removeHandler(collected)
            warnings += [record.getMessage() for record in collected.buffer]

    def _team(self, name: str, addresses: list[str], rank: int) -> Team:
        line = PostLine(self._cache.post, self._order.box, name, addresses, rank, self._check)
        self._lines.append(line)
        return Team(line, range(len(addresses)), rank)

    def _check(self) -> None:
        self._cache.progress.excuse()
        is_wanted = self._task is not None and self._task.state in ("executing", "long-running")
        if self._has_failed or not is_wanted or self._cache.worker.status.name == "closed":
            raise Abandoned


def _cache() -> _Cache:
    worker = get_worker()
    with _creating:
        if "distwri" not in worker.extensions:
            worker.extensions["distwri"] = _Cache(worker)
    return worker.extensions["distwri"]


def _greet() -> tuple[str, str]:
    """From here on the worker accepts messages."""
    _cache()
    return identity()


def _make_shelf() -> str:
    key = str(get_worker().get_current_task())
    _cache().shelves.setdefault(key, _Shelf())
    return key


def _load(shelf: str, block: int, rank: int, payload: bytes) -> None:
    seats = _cache().shelves.setdefault(shelf, _Shelf()).seats
    if Seat(block, rank) not in seats:
        loaded = pickle.loads(payload)
        seats[Seat(block, rank)] = loaded.member(rank) if isinstance(loaded, Shared) else loaded


def _call(shelf: str, pickled_order: bytes, payload: bytes | None, *loads: None) -> bytes | None:
    """Only the first worker is given the pickled call, and only it returns the pickled reply."""
    cache, order = _cache(), pickle.loads(pickled_order)
    if len(order.crew) > 1:
        secede()  # while this task waits for other workers, Dask may start those of other jobs
    try:
        return _Call(cache, cache.shelves.setdefault(shelf, _Shelf()), order).run(payload)
    except Abandoned:
        return None
    finally:
        cache.post.discard(order.box)


_TASKS: dict[str, Callable[..., Any]] = {
    "greet": _greet,
    "shelf": _make_shelf,
    "load": _load,
    "call": _call,
}


def perform(task: str, *arguments: Any) -> Any:
    """The one function that the coordinator's tasks run. Each worker finds it by its name."""
    return _TASKS[task](*arguments)
