"""A SEG-Y or SU file of shot records."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from distwri.arrays import Array
from distwri.formats.files import KeptFile
from distwri.formats.kinds.segy.headers import read_headers
from distwri.formats.kinds.segy.opening import Dialect, open_traces
from distwri.formats.options import ReadingOptions
from distwri.formats.shots.trace_file import Headers


@dataclass(frozen=True)
class SegyFile:
    """A `TraceFile`. It is opened for each read, so it can be pickled and holds no handle."""

    kept: KeptFile
    dialect: Dialect
    count: int
    samples: int
    dtype: np.dtype

    @classmethod
    def of(cls, path: Path, dialect: Dialect) -> Self:
        with open_traces(path, dialect) as file:
            return cls(KeptFile.of(path), dialect, file.tracecount, len(file.samples), file.dtype)

    def headers(self, options: ReadingOptions) -> Headers:
        with open_traces(self.kept.path, self.dialect) as file:
            return read_headers(file, options, self.dialect.su)

    def read(self, traces: Array) -> Array:
        runs = np.split(traces, np.flatnonzero(np.diff(traces) != 1) + 1)  # each takes one read
        with self.kept.reading() as path, open_traces(path, self.dialect) as file:
            parts = [file.trace.raw[int(run[0]) : int(run[-1]) + 1] for run in runs]
        parts = [part.reshape(-1, self.samples) for part in parts]
        return parts[0] if len(parts) == 1 else np.vstack(parts)
