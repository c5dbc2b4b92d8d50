"""The coordinator's side: place blocks on Dask workers, call them, and replace lost workers.

A call is one task on each worker. Only the first is sent the call itself, model and all. The
workers pass that on and add up their results among themselves, so one reply comes back. If any of
them is lost, the whole call is made again.
"""

import logging
import pickle
import queue
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle
from distributed import Future, KilledWorker

from distwri.cluster.health import WorkerHealth, Workers, room_of
from distwri.cluster.orders import Missing, Order, Reply, Seat
from distwri.cluster.pool import Resident, Shared
from distwri.cluster.post import Unreachable
from distwri.cluster.seating import lined_up, seating
from distwri.cluster.usage import Usage
from distwri.errors import DistwriError
from distwri.planning.capacity import Demand, gigabytes

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_MOST_LOSSES = 8  # in one call; past that, a block is what kills the workers


class _Lost(Exception):
    """Its arguments are the addresses of workers that a call must do without."""


class DaskBlocks:
    """A pinned task would wait for ever for a dead worker, so the workers are watched from here."""

    def __init__(
        self,
        health: WorkerHealth,
        blocks: Sequence[Resident],
        demand: Demand,
        first: Sequence[str] = (),
    ) -> None:
        """The workers at the addresses `first` are used before any others."""
        self._health, self._blocks, self._demand = health, blocks, demand
        self._size = blocks[0].size if isinstance(blocks[0], Shared) else 1
        self._workers = list(first)
        self._shelves: dict[str, Future] = {}
        self._homes: dict[Seat, str] = {}  # of what has surely been loaded
        self._serial = self._epoch = 0
        self.usage = Usage()

    def total(self, call: Callable[[Any], Any]) -> Any:
        payload = cloudpickle.dumps(call)
        for _ in range(_MOST_LOSSES + 1):
            try:
                answer = self._attempt(payload)
            except _Lost as lost:
                self._abandon(lost.args)
                continue
            reply: Reply = pickle.loads(answer)
            self.usage.record(len(answer), reply.accounts)
            for message in reply.warnings:
                log.warning("%s", message)
            (value,) = reply.sums.values()
            return value
        raise DistwriError("workers keep dying on this job; they may be short of memory")

    def close(self) -> None:
        for worker in list(self._shelves):
            self._vacate(worker)

    def _attempt(self, payload: bytes) -> bytes:
        seats = self._seat(self._health.wait_for_workers(self._that_fit))
        self._serial += 1
        futures: list[Future] = []
        try:
            answer = self._answer(self._dispatch(seats, payload, futures))
        except BaseException:
            self._epoch += 1
            raise
        finally:
            for future in futures:
                future.release()
        self._homes = seats
        return answer

    def _that_fit(self, workers: Workers) -> Workers:
        """Those with room for their share; none, if a shared block would overfill them."""
        needed = self._demand.bytes_for(self._demand.blocks)
        roomy = {address: each for address, each in workers.items() if room_of(each) + 1 >= needed}
        for address in workers.keys() - roomy.keys():
            self._health.say_once(
                f"left out the worker at {address}: it may fill "
                f"{gigabytes(room_of(workers[address]))}, and this needs {gigabytes(needed)}"
            )
        if self._size == 1 or not roomy:
            return roomy
        most = max(Counter(seating(len(self._blocks), self._size, list(roomy)).values()).values())
        return roomy if self._demand.bytes_for(most) <= min(map(room_of, roomy.values())) else {}

    def _seat(self, workers: Workers) -> dict[Seat, str]:
        self._workers = lined_up(self._workers, list(workers))
        seats = seating(len(self._blocks), self._size, self._workers)
        for worker in self._shelves.keys() - set(seats.values()):
            self._vacate(worker)
        if self._homes and seats != self._homes:
            self._epoch += 1
        self._homes = {seat: at for seat, at in self._homes.items() if seats[seat] == at}
        return seats

    def _dispatch(
        self, seats: dict[Seat, str], payload: bytes, futures: list[Future]
    ) -> dict[str, Future]:
        """Return each worker's task for the call. `futures` gains all that are to be released."""
        own: dict[str, list[Seat]] = {}
        for seat, worker in seats.items():
            own.setdefault(worker, []).append(seat)
        crew, box, calls = list(own), uuid.uuid4().hex, {}
        held = [range(each[0].block, each[-1].block + 1) for each in own.values()]
        with self._health.naming_a_lost_scheduler():
            loads = self._load(seats, futures)
            for position, worker in enumerate(crew):
                shared = {seat.block for seat in own[worker]} if self._size > 1 else ()
                teams = {n: [seats[Seat(n, rank)] for rank in range(self._size)] for n in shared}
                order = Order(
                    box, self._serial, self._epoch, crew, position, own[worker], teams, held
                )
                calls[worker] = self._health.admission.submit(
                    worker, "call", self._shelves[worker], pickle.dumps(order),
                    None if position else payload, *loads.get(worker, ()),
                )  # fmt: skip
                futures.append(calls[worker])
        self.usage.bytes_sent += len(payload)
        return calls

    def _load(self, seats: dict[Seat, str], futures: list[Future]) -> dict[str, list[Future]]:
        """A shared block goes to one worker, from which Dask takes it to the others."""
        admission = self._health.admission
        loads: dict[str, list[Future]] = {}
        payloads: dict[int, Any] = {}
        for seat, worker in seats.items():
            if seat in self._homes:
                continue
            if worker not in self._shelves:
                self._shelves[worker] = admission.submit(worker, "shelf")
            if seat.block not in payloads:
                payloads = {seat.block: cloudpickle.dumps(self._blocks[seat.block])}
                self.usage.bytes_sent += len(payloads[seat.block])
                if self._size > 1:
                    futures.append(admission.pinned(worker, "block", bytes, payloads[seat.block]))
                    payloads[seat.block] = futures[-1]
            shelf, block = self._shelves[worker], payloads[seat.block]
            futures.append(admission.submit(worker, "load", shelf, *seat, block))
            loads.setdefault(worker, []).append(futures[-1])
        return loads

    def _answer(self, calls: dict[str, Future]) -> bytes:
        """Wait for the first worker's reply, which no other can fail to have gone into."""
        leader = next(iter(calls))
        ended: queue.SimpleQueue[str] = queue.SimpleQueue()
        for worker, future in calls.items():
            future.add_done_callback(lambda _, worker=worker: ended.put(worker))
        while True:
            try:
                worker = ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if lost := self._health.lost_among(calls):
                    raise _Lost(*lost) from None
                continue
            self._raise_error_of(worker, calls[worker])
            if worker == leader:
                if (answer := self._health.fetch(calls[leader], leader)) is None:
                    raise _Lost(leader)
                return answer

    def _raise_error_of(self, worker: str, future: Future) -> None:
        try:
            if future.status == "cancelled":
                raise _Lost(worker)
            if future.status == "error":
                future.result()
        except (KilledWorker, CancelledError, Missing):
            raise _Lost(worker) from None
        except Unreachable as error:
            raise _Lost(self._health.to_blame(worker, error.args[0])) from None

    def _abandon(self, workers: Sequence[str]) -> None:
        self._health.give_up_on(workers)
        for worker in workers:
            log.warning("lost the worker at %s; moving its work", worker)
            self._vacate(worker)

    def _vacate(self, worker: str) -> None:
        if worker in self._shelves:
            self._shelves.pop(worker).release()
        self._homes = {seat: home for seat, home in self._homes.items() if home != worker}
