"""What the calls to placed blocks cost: time, traffic and memory."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from distwri.cluster.orders import Account
from distwri.team import Tally


@dataclass
class Usage:
    """Running totals. Bytes are those of our own messages, without Dask's wrapping."""

    bytes_sent: int = 0  # by the coordinator
    bytes_received: int = 0
    busy_seconds: dict[str, float] = field(default_factory=dict)  # by worker
    tallies: dict[str, Tally] = field(default_factory=dict)  # by worker, in order of their seats
    peak_bytes: int = 0  # of the largest worker

    def record(self, reply_bytes: int, accounts: Mapping[str, Account]) -> None:
        self.bytes_received += reply_bytes
        for worker, account in accounts.items():
            self.busy_seconds[worker] = self.busy_seconds.get(worker, 0.0) + account.seconds
            self.tallies[worker] = self.tallies.get(worker, Tally()) + account.tally
            self.peak_bytes = max(self.peak_bytes, account.peak_bytes)


def peak_memory() -> int:
    """This process's highest resident memory, where the system records it; else its current one."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss)
