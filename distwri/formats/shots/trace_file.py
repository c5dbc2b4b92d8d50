"""What a format of shot records provides for each of its files."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.formats.options import ReadingOptions


@dataclass(frozen=True)
class Headers:
    """The geometry and timing of a file's traces. Each array has a row for every trace."""

    shots: Array  # field record numbers; traces from different source positions differ anyway
    numbers: Array  # whole numbers of the traces within their field record
    sources: Reals  # (traces, 3) as (z, y, x) in metres, z down
    receivers: Reals
    delays: Reals  # s, of each first sample
    interval: float  # s
    dead: Flags
    auxiliary: Flags  # time breaks, sweeps and the like
    geophones: Flags


class TraceFile(Protocol):
    """Traces of one length, which stay in their file. It goes to workers, so it must pickle."""

    @property
    def count(self) -> int: ...

    @property
    def samples(self) -> int: ...

    @property
    def dtype(self) -> np.dtype: ...

    def headers(self, options: ReadingOptions) -> Headers: ...

    def read(self, traces: Array) -> Array:
        """(len(traces), samples): the traces with these rising indices."""
