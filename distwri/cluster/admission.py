"""Which workers may take part, and the few Dask tasks that it takes to use one.

A scheduler unpickles every task, so ours name only functions of Python's own library. Each worker
then looks up `perform` for itself, and the scheduler needs nothing of distwri.
"""

import logging
import operator
import pkgutil
import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, KilledWorker

from distwri.cluster.courier import Courier
from distwri.cluster.identity import identity

log = logging.getLogger(__name__)

_ENTRY = "distwri.cluster.worker:perform"
_LEAVING_SECONDS, _POLL_SECONDS = 0.25, 0.005


@dataclass
class _Contact:
    entry: Future  # `perform`, on the worker
    greeting: Future  # it is also the lease of our blocks there
    busy: Future | None = None


class Admission:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._contacts: dict[str, _Contact] = {}
        self.couriers: dict[str, Courier] = {}  # to those that are admitted
        self.refused: set[str] = set()

    def lease(self, address: str) -> str | None:
        return str(self._contacts[address].greeting.key) if address in self.couriers else None

    def keep_busy(self, addresses: Iterable[str]) -> None:
        """Give each a task that lasts while errands keep coming. No errand waits for it."""
        for address in self.couriers.keys() & addresses:
            contact = self._contacts[address]
            if contact.busy is None or contact.busy.done():
                lease = str(contact.greeting.key).encode()  # or Dask might take it for the task
                contact.busy = self._pinned(
                    address, "busy", operator.call, contact.entry, "busy", lease
                )

    def unanswered(self, addresses: Iterable[str]) -> dict[str, Future]:
        """Greet those that are new, and return all their greetings that are yet to be judged."""
        waiting = [a for a in addresses if a not in self.couriers and a not in self.refused]
        for address in waiting:
            if address not in self._contacts:
                entry = self._pinned(address, "find", pkgutil.resolve_name, _ENTRY)
                greeting = self._pinned(address, "greet", operator.call, entry, "greet")
                self._contacts[address] = _Contact(entry, greeting)
        return {address: self._contacts[address].greeting for address in waiting}

    def judge(self, address: str, fetch: Callable[[Future, str], Any]) -> None:
        """Admit or refuse a worker whose greeting has ended. One that was lost is greeted anew."""
        if address not in self._contacts:  # it went while another was judged
            return None
        greeting, (own_python, own_source) = self._contacts[address].greeting, identity()
        error = greeting.exception() if greeting.status == "error" else None
        if isinstance(error, ModuleNotFoundError) and error.name == "distwri":
            return self._refuse(address, "distwri is not installed there")
        if isinstance(error, AttributeError):
            return self._refuse(address, "it has another version of distwri")
        if error is not None and not isinstance(error, KilledWorker | CancelledError):
            return self._refuse(address, f"distwri does not load there ({error})")
        answer = fetch(greeting, address) if greeting.status == "finished" else None
        if answer is None or address not in self._contacts:
            self.forget([address])
        elif answer[0] != own_python:
            self._refuse(address, f"it runs Python {answer[0]}, and this is {own_python}")
        elif answer[1] != own_source:
            self._refuse(address, "it has another version of distwri")
        else:
            self.couriers[address] = Courier(self._client, address, answer[2])
        return None

    def close(self) -> None:
        """Let our tasks end, since Dask warns of any that still runs when its cluster closes."""
        for contact in self._contacts.values():
            contact.greeting.release()
        busy = [contact.busy for contact in self._contacts.values() if contact.busy is not None]
        deadline = time.monotonic() + _LEAVING_SECONDS
        while not all(each.done() for each in busy) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        self.keep_only(())

    def keep_only(self, addresses: Iterable[str]) -> None:
        self.forget((self._contacts.keys() | self.refused) - set(addresses))

    def forget(self, addresses: Iterable[str]) -> None:
        for address in addresses:
            self.refused.discard(address)
            if courier := self.couriers.pop(address, None):
                courier.close()
            if contact := self._contacts.pop(address, None):
                for future in (contact.busy, contact.greeting, contact.entry):
                    if future is not None:
                        future.release()

    def _pinned(
        self, address: str, name: str, function: Callable[..., Any], *arguments: Any
    ) -> Future:
        key = f"distwri_{name}-{uuid.uuid4().hex}"  # Dask ignores the pin of a repeated key
        return self._client.submit(function, *arguments, key=key, workers=[address])

    def _refuse(self, address: str, reason: str) -> None:
        log.warning("left out the worker at %s: %s", address, reason)
        self.forget([address])
        self.refused.add(address)
