"""Read one shot's traces from wherever they lie in a set of SEG-Y or SU files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from distwri.arrays import Array, Flags
from distwri.formats.files import KeptFile
from distwri.formats.seismic.opening import byte_order, open_traces


@dataclass(frozen=True)
class TraceFile:
    kept: KeptFile
    order: str  # of the bytes
    count: int  # of traces
    samples: int
    dtype: np.dtype

    @classmethod
    def of(cls, path: Path, file: Any) -> Self:
        return cls(
            KeptFile.of(path), byte_order(path), file.tracecount, len(file.samples), file.dtype
        )

    def read(self, traces: Array) -> Array:
        """The traces with these rising indices. Neighbours in the file take one read."""
        runs = np.split(traces, np.flatnonzero(np.diff(traces) != 1) + 1)
        with self.kept.reading() as path, open_traces(path, self.order) as file:
            parts = [file.trace.raw[int(run[0]) : int(run[-1]) + 1] for run in runs]
        return np.vstack([part.reshape(-1, self.samples) for part in parts])


@dataclass(frozen=True, eq=False)
class SeismicGathers:
    """Files with shorter traces than the others are filled up with zeros."""

    files: tuple[TraceFile, ...]
    places: Array  # (K, L): each trace's index in the files laid end to end, or −1 for none
    dead: Flags  # (K, L)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.places.shape, max(file.samples for file in self.files))

    def __getitem__(self, shot: int) -> Array:
        places, starts = self.places[shot], np.cumsum([0, *(file.count for file in self.files)])
        dtype = np.result_type(np.float32, *{file.dtype for file in self.files})
        gather = np.zeros(self.shape[1:], dtype)
        gather[places < 0] = np.nan
        live = np.flatnonzero((places >= 0) & ~self.dead[shot])
        live = live[np.argsort(places[live])]
        owners = np.searchsorted(starts, places[live], side="right") - 1
        for owner in np.unique(owners):
            file, rows = self.files[owner], live[owners == owner]
            gather[rows, : file.samples] = file.read(places[rows] - starts[owner])
        return gather
