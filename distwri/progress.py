"""Say how far a long phase has come, and nothing about a quick one."""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

log = logging.getLogger(__name__)

Item = TypeVar("Item")

QUIET_SECONDS = 12.0  # before the first line, and between lines


class Progress:
    """Logs lines such as "picking: 3,200 of 12,500 shots". Its clock starts when it is made."""

    def __init__(self, phase: str) -> None:
        self._phase, self._quiet_since = phase, time.monotonic()

    def say(self, news: str) -> None:
        if (now := time.monotonic()) - self._quiet_since >= QUIET_SECONDS:
            log.info("%s: %s", self._phase, news)
            self._quiet_since = now

    def through(self, items: Iterable[Item], total: int, things: str) -> Iterator[Item]:
        """Pass on the items, of which there are `total`. One is done when the next is asked for."""
        for done, item in enumerate(items, 1):
            yield item
            self.say(f"{done:,} of {total:,} {things}")
