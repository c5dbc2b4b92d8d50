"""Which workers may take part, and how tasks reach them.

A scheduler unpickles every task, so ours name only functions of Python's own library. Each worker
then looks up `perform` for itself, and the scheduler needs nothing of distwri.
"""

import logging
import operator
import pkgutil
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from typing import Any

from distributed import Client, Future, KilledWorker

from distwri.cluster.identity import identity

log = logging.getLogger(__name__)

_ENTRY = "distwri.cluster.worker:perform"


class Admission:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._entries: dict[str, Future] = {}  # `perform`, on each worker
        self._greetings: dict[str, Future] = {}  # not yet answered
        self.refused: set[str] = set()

    def submit(self, address: str, task: str, *arguments: Any) -> Future:
        """Run one of the worker's tasks, given only plain values and futures."""
        return self.pinned(address, task, operator.call, self._entries[address], task, *arguments)

    def pinned(
        self, address: str, name: str, function: Callable[..., Any], *arguments: Any
    ) -> Future:
        """The pin is strict, since a loose one lets Dask move work away from its factors."""
        key = f"distwri_{name}-{uuid.uuid4().hex}"  # Dask ignores the pin of a repeated key
        return self._client.submit(function, *arguments, key=key, workers=[address])

    def unanswered(self, addresses: Iterable[str]) -> dict[str, Future]:
        """Greet those that are new, and return all their greetings that are yet to be judged."""
        for address in (addresses := list(addresses)):
            if address not in self._entries and address not in self.refused:
                self._entries[address] = self.pinned(address, "find", pkgutil.resolve_name, _ENTRY)
                self._greetings[address] = self.submit(address, "greet")
        return {each: self._greetings[each] for each in addresses if each in self._greetings}

    def judge(self, address: str, fetch: Callable[[Future, str], Any]) -> None:
        """Admit or refuse a worker whose greeting has ended. One that was lost is greeted anew."""
        greeting, (own_python, _) = self._greetings.pop(address), identity()
        error = greeting.exception() if greeting.status == "error" else None
        if isinstance(error, ModuleNotFoundError) and error.name == "distwri":
            return self._refuse(address, "distwri is not installed there")
        if isinstance(error, AttributeError):
            return self._refuse(address, "it has another version of distwri")
        if error is not None and not isinstance(error, KilledWorker | CancelledError):
            return self._refuse(address, f"distwri does not load there ({error})")
        answer = fetch(greeting, address) if greeting.status == "finished" else None
        if answer is None:
            self.forget([address])
        elif answer[0] != own_python:
            self._refuse(address, f"it runs Python {answer[0]}, and this is {own_python}")
        elif tuple(answer) != identity():
            self._refuse(address, "it has another version of distwri")
        return None

    def keep_only(self, addresses: Iterable[str]) -> None:
        self.forget((self._entries.keys() | self.refused) - set(addresses))

    def forget(self, addresses: Iterable[str]) -> None:
        for address in addresses:
            self.refused.discard(address)
            for futures in (self._entries, self._greetings):
                if address in futures:
                    futures.pop(address).release()

    def _refuse(self, address: str, reason: str) -> None:
        log.warning("left out the worker at %s: %s", address, reason)
        self.forget([address])
        self.refused.add(address)
