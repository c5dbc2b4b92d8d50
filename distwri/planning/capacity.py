"""What the workers have to offer."""

from dataclasses import dataclass

MEMORY_SHARE = 0.7  # Dask pauses a worker at 80% of its limit, and cannot spill our factors
PROCESS_BYTES = 350 * 2**20  # a worker with its libraries loaded


@dataclass(frozen=True)
class Capacity:
    workers: int
    memory: float  # bytes that each worker may fill


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"
