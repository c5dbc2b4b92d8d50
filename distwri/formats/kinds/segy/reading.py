"""A SEG-Y or SU file of shot records."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from segyio import TraceField

from distwri.arrays import Array
from distwri.formats.files import KeptFile
from distwri.formats.kinds.segy.decoding import read_samples, sample_type
from distwri.formats.kinds.segy.headers import raw_headers, read_headers
from distwri.formats.kinds.segy.layout import FileLayout
from distwri.formats.kinds.segy.weighting import is_weighted
from distwri.formats.options import ReadingOptions
from distwri.formats.remote import AnyPath
from distwri.formats.shots.trace_file import Headers


@dataclass(frozen=True, eq=False)
class SegyFile:
    """A `TraceFile`. It is opened for each read, so it can be pickled and holds no handle."""

    kept: KeptFile
    layout: FileLayout
    weighted: bool = False  # by the factors in the trace headers, as those show once read

    @classmethod
    def of(cls, path: AnyPath, layout: FileLayout) -> Self:
        return cls(KeptFile.of(path), layout)

    @property
    def count(self) -> int:
        return self.layout.count

    @property
    def samples(self) -> int:
        return self.layout.samples

    @property
    def dtype(self) -> np.dtype:
        return sample_type(self.layout, self.weighted)

    def headers(self, options: ReadingOptions) -> Headers:
        path = self.kept.path
        raw, layout = raw_headers(path, self.layout, options)
        headers = read_headers(path, layout, raw, options)
        weighted = is_weighted(path, layout, raw[TraceField.TraceWeightingFactor])
        return replace(headers, file=replace(self, layout=layout, weighted=weighted))

    def read(self, traces: Array) -> Array:
        with self.kept.reading() as path:
            return read_samples(path, self.layout, traces, self.weighted)
