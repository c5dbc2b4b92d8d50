"""Read one shot's traces from wherever they lie in a set of files."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array
from distwri.formats.shots.trace_file import TraceFile
from distwri.job.fourier import constant_bias


@dataclass(frozen=True, eq=False)
class FileGathers:
    """(K, L, T) gathers. Files with shorter traces than the others are filled up at rest."""

    files: tuple[TraceFile, ...]
    places: Array  # (K, L): each trace's index in the files laid end to end, or −1 for none
    signs: Array  # (K, L): 1, −1 for a trace that is to be reversed, or 0 for a dead one

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.places.shape, max(file.samples for file in self.files))

    def __getitem__(self, shot: int) -> Array:
        places, starts = self.places[shot], np.cumsum([0, *(file.count for file in self.files)])
        dtype = np.result_type(np.float32, *{file.dtype for file in self.files})
        gather = np.zeros(self.shape[1:], dtype)
        gather[places < 0] = np.nan
        live = np.flatnonzero((places >= 0) & (self.signs[shot] != 0))
        live = live[np.argsort(places[live])]
        owners = np.searchsorted(starts, places[live], side="right") - 1
        for owner in np.unique(owners):
            file, rows = self.files[owner], live[owners == owner]
            gather[rows, : file.samples] = file.read(places[rows] - starts[owner])
            if file.samples < gather.shape[1]:  # a step down from a bias would look like a wave
                with np.errstate(invalid="ignore", over="ignore"):
                    levels = constant_bias(gather[rows, : file.samples].astype(float))
                gather[rows, file.samples :] = levels[:, None]
        gather[self.signs[shot] < 0] *= -1
        return gather
