"""A SEG-2 file of one shot's traces."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distwri.arrays import MOST_VALUES, Array, Reals
from distwri.errors import InputError
from distwri.formats.files import KeptFile
from distwri.formats.kinds.seg2.blocks import DataBlock, read_descriptors
from distwri.formats.kinds.seg2.headers import descaling_factors, read_headers, scales_of
from distwri.formats.options import ReadingOptions
from distwri.formats.remote import AnyPath
from distwri.formats.shots.trace_file import Headers


@dataclass(frozen=True, eq=False)
class Seg2File:
    """A `TraceFile`. Traces shorter than its longest are filled up with zeros."""

    kept: KeptFile
    blocks: tuple[DataBlock, ...]
    scales: Reals  # millivolts for each count
    samples: int
    dtype = np.dtype(float)

    @classmethod
    def of(cls, path: AnyPath) -> Self:
        blocks, strings = read_descriptors(path)
        samples = max(block.samples for block in blocks)
        if not samples:
            raise InputError("holds no samples")
        if len(blocks) * samples > MOST_VALUES:
            raise InputError(f"traces times samples are past the limit of {MOST_VALUES:,}")
        return cls(KeptFile.of(path), tuple(blocks), scales_of(strings), samples)

    def only_descaled(self) -> Self:
        """Without STACK and POLARITY. It is this very object if they change nothing."""
        scales = descaling_factors(read_descriptors(self.kept.path)[1])
        return self if np.array_equal(scales, self.scales) else replace(self, scales=scales)

    @property
    def count(self) -> int:
        return len(self.blocks)

    def headers(self, options: ReadingOptions) -> Headers:
        return read_headers(self.kept.path, read_descriptors(self.kept.path)[1], options)

    def read(self, traces: Array) -> Array:
        values = np.zeros((len(traces), self.samples))
        with self.kept.reading() as path, path.open("rb") as file, np.errstate(all="ignore"):
            for row, trace in zip(values, traces, strict=True):
                row[: self.blocks[trace].samples] = self.blocks[trace].read(file)
            return values * self.scales[traces, None]
