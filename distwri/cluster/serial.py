"""Run the blocks in this process."""

from collections.abc import Callable, Mapping, Sequence
from threading import Event
from typing import Any

from distributed.system import MEMORY_LIMIT

from distwri.cluster.pool import Resident, raise_if_set
from distwri.cluster.summation import TreeSum
from distwri.cluster.usage import Usage
from distwri.planning.capacity import MEMORY_SHARE, Capacity
from distwri.threads import using_threads


def sum_blocks(
    blocks: Mapping[int, Resident], terms: int, call: Callable[[Any], Any], threads: int
) -> TreeSum:
    """Call some of the `terms` blocks and add up what can be added."""
    partial = TreeSum(terms)
    with using_threads(threads):
        for index, block in blocks.items():
            partial.add((0, index), call(block))
    return partial


class SerialBlocks:
    def __init__(self, blocks: Sequence[Resident], threads: int, stop: Event | None) -> None:
        self._blocks, self._threads, self.stop = dict(enumerate(blocks)), threads, stop
        self.usage = Usage()  # nothing travels

    def total(self, call: Callable[[Any], Any]) -> Any:
        raise_if_set(self.stop)
        try:
            return sum_blocks(self._blocks, len(self._blocks), call, self._threads).total()
        except SystemError as error:  # how Numba passes on a Ctrl-C that meets a kernel's return
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    def close(self) -> None:
        for block in self._blocks.values():
            block.close()


class SerialPool:
    def __init__(
        self, threads: int, stop: Event | None = None, memory: float | None = None
    ) -> None:
        """`memory` is the bytes that it may fill, if not the usual share of the machine's."""
        self._threads, self.stop, self._memory = threads, stop, memory

    def capacity(self) -> Capacity:
        return Capacity(1, self._memory or MEMORY_SHARE * MEMORY_LIMIT)

    def place(self, blocks: Sequence[Resident]) -> SerialBlocks:
        return SerialBlocks(blocks, self._threads, self.stop)

    def close(self) -> None:
        """There is nothing to stop."""
