"""A SEG-Y or SU file of shot records."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from distwri.arrays import Array
from distwri.formats.files import KeptFile
from distwri.formats.kinds.segy.decoding import read_samples, sample_type
from distwri.formats.kinds.segy.headers import read_headers
from distwri.formats.kinds.segy.layout import FileLayout
from distwri.formats.kinds.segy.weighting import weighting_exponents
from distwri.formats.options import ReadingOptions
from distwri.formats.shots.trace_file import Headers


@dataclass(frozen=True, eq=False)
class SegyFile:
    """A `TraceFile`. It is opened for each read, so it can be pickled and holds no handle."""

    kept: KeptFile
    layout: FileLayout
    exponents: Array | None  # each trace is divided by 2 to this power

    @classmethod
    def of(cls, path: Path, layout: FileLayout) -> Self:
        return cls(KeptFile.of(path), layout, weighting_exponents(path, layout))

    @property
    def count(self) -> int:
        return self.layout.count

    @property
    def samples(self) -> int:
        return self.layout.samples

    @property
    def dtype(self) -> np.dtype:
        stored = sample_type(self.layout)
        return stored if self.exponents is None else np.result_type(stored, np.float32)

    def headers(self, options: ReadingOptions) -> Headers:
        return read_headers(self.kept.path, self.layout, options)

    def read(self, traces: Array) -> Array:
        with self.kept.reading() as path:
            values = read_samples(path, self.layout, traces)
        if self.exponents is None:
            return values
        with np.errstate(all="ignore"):
            return np.ldexp(values.astype(self.dtype), -self.exponents[traces, None])
