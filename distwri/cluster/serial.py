"""Run the blocks in this process."""

from collections.abc import Callable, Sequence
from threading import Event
from typing import Any

from distributed.system import MEMORY_LIMIT

from distwri.cluster.pool import Resident, raise_if_set
from distwri.cluster.summation import TreeSum
from distwri.cluster.usage import Usage
from distwri.planning.capacity import MEMORY_SHARE, Capacity, Demand
from distwri.threads import using_threads


class SerialBlocks:
    def __init__(self, blocks: Sequence[Resident], threads: int, stop: Event | None) -> None:
        self._blocks, self._threads, self.stop = blocks, threads, stop
        self.usage = Usage()  # nothing travels

    def total(self, call: Callable[[Any], Any]) -> Any:
        raise_if_set(self.stop)
        sums = TreeSum(len(self._blocks))
        try:
            with using_threads(self._threads):
                for index, block in enumerate(self._blocks):
                    sums.add((0, index), call(block))
            return sums.total()
        except SystemError as error:  # how Numba passes on a Ctrl-C that meets a kernel's return
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    def close(self) -> None:
        for block in self._blocks:
            block.close()


class SerialPool:
    def __init__(
        self, threads: int, stop: Event | None = None, memory: float | None = None
    ) -> None:
        """`memory` is the bytes that it may fill, if not the usual share of the machine's."""
        self._threads, self.stop, self._memory = threads, stop, memory

    def capacity(self) -> Capacity:
        return Capacity(1, self._memory or MEMORY_SHARE * MEMORY_LIMIT)

    def place(self, blocks: Sequence[Resident], demand: Demand | None = None) -> SerialBlocks:
        return SerialBlocks(blocks, self._threads, self.stop)

    def close(self) -> None:
        """There is nothing to stop."""
