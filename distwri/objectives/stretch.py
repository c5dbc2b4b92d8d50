"""The stretch of a long line that some blocks see. No more need travel to them, or back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distwri.arrays import Reals, spanning


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some neighbouring columns of a flat model or gradient. The others count as zero."""

    values: Reals  # (rows, len(columns))
    columns: range
    width: int  # of the whole

    @classmethod
    def of(cls, flat: Reals, width: int) -> "Stretch":
        return cls(flat.reshape(-1, width), range(width), width)

    def part(self, columns: range) -> "Stretch":
        return Stretch(np.ascontiguousarray(self.values[:, self._at(columns)]), columns, self.width)

    @cached_property
    def flat(self) -> Reals:
        return self._widened(range(self.width)).values.ravel()

    def __add__(self, other: "Stretch") -> "Stretch":
        both = spanning([self.columns, other.columns])
        return Stretch(self._widened(both).values + other._widened(both).values, both, self.width)

    def _widened(self, columns: range) -> "Stretch":
        if columns == self.columns:
            return self
        wide = Stretch(np.zeros((len(self.values), len(columns))), columns, self.width)
        wide.values[:, wide._at(self.columns)] = self.values
        return wide

    def _at(self, columns: range) -> slice:
        return slice(columns.start - self.columns.start, columns.stop - self.columns.start)
