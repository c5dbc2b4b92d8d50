"""What the workers have to offer."""

from dataclasses import dataclass

MEMORY_SHARE = 0.7  # Dask pauses a worker at 80% of its limit, and cannot spill our factors
PROCESS_BYTES = 350 * 2**20  # a worker with its libraries loaded


@dataclass(frozen=True)
class Link:
    """Between two workers. The defaults are timed on one machine, through Dask."""

    latency: float = 1.7e-3  # seconds for a message
    rate: float = 5e8  # bytes a second, each way at once

    def seconds(self, messages: float, size: float) -> float:
        return messages * self.latency + size / self.rate


USUAL_LINK = Link()


@dataclass(frozen=True)
class Capacity:
    workers: int
    memory: float  # bytes that each worker may fill
    threads: int = 1
    link: Link = USUAL_LINK
    roomier: "Capacity | None" = None  # without the workers that have the least memory

    @property
    def choices(self) -> list["Capacity"]:
        return [self, *(self.roomier.choices if self.roomier else ())]


@dataclass(frozen=True)
class Demand:
    """The memory that placed blocks take: so many bytes each, and so many on one worker."""

    block_bytes: float = 0.0
    blocks: int = 1

    def bytes_for(self, blocks: int) -> float:
        return PROCESS_BYTES + blocks * self.block_bytes


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"
