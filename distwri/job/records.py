"""Time traces, which stay in their file and are read one shot at a time."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distwri.arrays import Array, Reals


class Gathers(Protocol):
    """(K, L, T) samples that can be indexed by shot. A NumPy or Zarr array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, shot: int, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Records:
    """What K shots left in L receivers each, as T samples in time.

    Attributes:
        traces: (K, L, T). A trace of NaN was not recorded.
        sample_interval: in seconds.
        delay: seconds from the shot to the first sample; one number, (K,) or (K, L).
        channels: (K, L) numbers of the instruments that recorded the traces; by default, the
            place along L. On a towed cable an instrument moves from shot to shot.
        point_to_line: a velocity in m/s with which spectra are turned into a line source's.
    """

    traces: Gathers
    sample_interval: float
    delay: Reals | float = 0.0
    channels: Array | None = None
    point_to_line: float | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """(K, L, T)."""
        shots, receivers, samples = self.traces.shape
        return shots, receivers, samples

    def gather(self, shot: int) -> Reals:
        """One shot's (L, T) samples."""
        return np.array(self.traces[shot], float)

    def times(self, shot: int) -> Reals:
        """(L, T) seconds from the shot to each of its samples."""
        delays = np.broadcast_to(self.delay, self.shape[:2])[shot]
        return delays[:, None] + self.sample_interval * np.arange(self.shape[2])
