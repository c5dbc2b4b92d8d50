"""What a format of shot records provides for each of its files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.formats.options import ReadingOptions
from distwri.job.frame import Line

LARGEST_NUMBER = 1e15  # in a header or a table; doubles hold whole numbers exactly up to here


class Sensor(IntEnum):
    """What recorded a trace. The numbers are SEG-Y's trace identification codes."""

    UNSTATED = 0
    PRESSURE = 11
    VERTICAL = 12
    CROSSLINE = 13
    INLINE = 14
    ROTATED_VERTICAL = 15
    TRANSVERSE = 16
    RADIAL = 17  # away from the source


@dataclass(frozen=True)
class Headers:
    """The geometry and timing of a file's traces. Each array has a row for every trace."""

    shots: Array  # field record numbers; traces from different source positions differ anyway
    numbers: Array  # whole numbers of the traces within their field record
    sources: Reals  # (traces, 3) as (z, y, x) in metres, z down; NaN where x is not given
    receivers: Reals
    delays: Reals  # s, of each first sample
    interval: Reals | float  # s; one for all, or for each
    dead: Flags
    auxiliary: Flags  # time breaks, sweeps, and all else that is left out
    sensors: Array  # of `Sensor`
    usual_sensor: Sensor = Sensor.PRESSURE  # in this format, where a trace states none
    source_depths: Reals | float = 0.0  # the part of a source's z that lies below the ground
    whole_shots: bool = False  # no shot goes on in another file
    unusable: int = 0  # how many of the `auxiliary` traces are so for a cause that has been said
    y_may_be_height: bool = False  # so the file cannot be read in 2-D as it stands
    keys: Mapping[str, Any] = field(default_factory=dict)  # for reading, that the file itself gives
    map_line: Line | None = None  # along which x runs, if the file says so
    file: "TraceFile | None" = None  # to read from, if the headers change how that is done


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
