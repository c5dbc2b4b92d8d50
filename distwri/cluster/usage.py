"""What the calls to placed blocks cost: time, traffic and memory."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil


@dataclass
class Usage:
    """Running totals. Bytes are those of our own messages, without Dask's wrapping."""

    bytes_sent: int = 0
    bytes_received: int = 0
    busy_seconds: dict[str, float] = field(default_factory=dict)  # by worker
    peak_bytes: int = 0  # of the largest worker

    def record(self, worker: str, seconds: float, peak_bytes: int) -> None:
        self.busy_seconds[worker] = self.busy_seconds.get(worker, 0.0) + seconds
        self.peak_bytes = max(self.peak_bytes, peak_bytes)


def peak_memory() -> int:
    """This process's highest resident memory, where the system records it; else its current one."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss)
