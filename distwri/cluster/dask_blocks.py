"""The coordinator's side: place blocks on Dask workers, call them, and replace lost workers.

Of many workers, only the first is sent a call, model and all. They pass that on and add up their
results among themselves, so one reply comes back. If any is lost, the whole call is made again.
"""

import logging
import math
import pickle
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, wait
from functools import reduce
from operator import add
from typing import Any

import cloudpickle

from distwri.cluster.health import WorkerHealth, Workers, room_of
from distwri.cluster.orders import Errand, Load, Missing, Order, Place, Reply, Seat, Unreachable
from distwri.cluster.pool import Divided, Resident, Shared
from distwri.cluster.relay import Branch, Pickled, part_for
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
    """A call would wait for ever for a hung worker, so the workers are watched from here."""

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
        self._admission, self._workers = health.admission, list(first)
        self._places: dict[str, Place] = {}
        self._homes: dict[Seat, str] = {}  # of what has surely been loaded
        self._serial = self._epoch = 0
        self.usage = Usage()

    def total(self, call: Callable[[Any], Any]) -> Any:
        for _ in range(_MOST_LOSSES + 1):
            try:
                answers = self._attempt(call)
            except _Lost as lost:
                self._abandon(lost.args)
                continue
            reply: Reply = reduce(add, map(pickle.loads, answers))
            self.usage.record(sum(map(len, answers)), reply.accounts)
            for message in reply.warnings:
                log.warning("%s", message)
            (value,) = reply.sums.values()
            return value
        raise DistwriError("workers keep dying on this job; they may be short of memory")

    def close(self) -> None:
        for worker in list(self._places):
            self._vacate(worker)

    def _attempt(self, call: Callable[[Any], Any]) -> list[Pickled]:
        seats = self._seat(self._health.wait_for_workers(self._that_fit))
        self._serial += 1
        try:
            self._answers(self._loads(seats))
            self._homes = seats
            return self._answers(_addressed(call, self._orders(seats, isinstance(call, Divided))))
        except BaseException:
            self._serial, self._epoch = self._serial + 1, self._epoch + 1
            for place in self._places.values():
                self._notify(Errand(place, self._serial))
            raise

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
        if self._homes and seats != self._homes:
            self._epoch += 1
        crew = set(seats.values())
        for worker, place in list(self._places.items()):
            if worker not in crew or place.lease != self._admission.lease(worker):
                self._epoch += 1
                self._vacate(worker)
        for worker in crew - self._places.keys():
            lease = self._admission.lease(worker)
            assert lease is not None
            self._places[worker] = Place(worker, lease, uuid.uuid4().hex)
        self._homes = {seat: at for seat, at in self._homes.items() if seats[seat] == at}
        return seats

    def _loads(self, seats: dict[Seat, str]) -> list[Branch]:
        """One for each team. A shared block goes to one member, and from there to the others."""
        lacking: dict[int, dict[Seat, str]] = defaultdict(dict)
        for seat, worker in seats.items():
            if seat not in self._homes:
                lacking[seat.block][seat] = worker
        teams: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for block, members in lacking.items():
            teams[tuple(dict.fromkeys(members.values()))].append(block)
        deliveries: list[Branch] = []
        for team, blocks in teams.items():
            loads = {worker: Load(self._places[worker], self._serial, {}) for worker in team}
            for parcel, block in enumerate(blocks):
                for seat, worker in lacking[block].items():
                    loads[worker].seats[seat] = parcel
            parcels = [cloudpickle.dumps(self._blocks[block]) for block in blocks]
            deliveries.append((list(loads.values()), parcels))
        return deliveries

    def _orders(self, seats: dict[Seat, str], is_divided: bool) -> list[Order]:
        box, terms = uuid.uuid4().hex, len(self._blocks)
        shared = range(terms if self._size > 1 else 0)
        teams = {n: [seats[Seat(n, rank)] for rank in range(self._size)] for n in shared}
        orders: dict[str, Order] = {}
        for seat, worker in seats.items():
            if worker not in orders:
                place = self._places[worker]
                orders[worker] = Order(
                    place, self._serial, box, self._epoch, [], {}, terms, is_divided
                )
            orders[worker].seats.append(seat)
            if teams:
                orders[worker].teams[seat.block] = teams[seat.block]
        return list(orders.values())

    def _answers(self, deliveries: Sequence[Branch]) -> list[Pickled]:
        asked: list[Future[Pickled]] = []
        try:
            for errands, parcels in deliveries:
                if (first := errands[0].place.address) not in self._admission.couriers:
                    raise Missing(first)
                asked.append(self._admission.couriers[first].ask(errands, parcels))
                self.usage.bytes_sent += sum(map(len, parcels))
            while True:
                with self._health.naming_a_lost_scheduler():
                    self._admission.keep_busy(self._places)
                ended, left = wait(asked, _POLL_SECONDS, FIRST_EXCEPTION)
                answers = [each.result() for each in asked if each in ended]
                if not left:
                    return answers
                if lost := self._health.lost_among(self._places):
                    raise _Lost(*lost)
        except Missing as error:
            raise _Lost(*error.args) from None
        except CancelledError:  # with its courier, since the worker or the client has gone
            raise _Lost from None
        except Unreachable as error:
            raise _Lost(self._health.to_blame(*error.args)) from None
        finally:
            for each in asked:
                each.cancel()

    def _abandon(self, workers: Sequence[str]) -> None:
        self._health.give_up_on(workers)
        for worker in workers:
            log.warning("lost the worker at %s; moving its work", worker)
            self._vacate(worker)

    def _vacate(self, worker: str) -> None:
        if worker in self._places:
            self._notify(Errand(self._places.pop(worker), math.inf))
        self._homes = {seat: home for seat, home in self._homes.items() if home != worker}

    def _notify(self, errand: Errand) -> None:
        if courier := self._admission.couriers.get(errand.place.address):
            courier.notify(errand)


def _addressed(call: Callable[[Any], Any], orders: list[Order]) -> list[Branch]:
    """Two workers are each sent the call, which is quicker than one passing it to the other."""
    branches = [orders[:1], orders[1:]] if len(orders) == 2 else [orders]
    if isinstance(call, Divided):
        return [(branch, [part_for(branch, call)]) for branch in branches]
    payload = cloudpickle.dumps(call)
    return [(branch, [payload]) for branch in branches]
