"""The shape of a matrix, from which its cost can be estimated without building it."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Sparsity:
    """A stencil on a box of unknowns."""

    shape: tuple[int, ...]
    row_entries: float
    on_grid: bool  # complex symmetric, and the unknowns really do fill `shape`
    time_stepped: bool = False  # block lower triangular along the first axis
    numbers_per_entry: float = 4  # kept for each of the matrix's: its copies, and its derivative
    halo: int = 0  # nodes beyond a part of the grid that its entries depend on
    faces: tuple[int, ...] | None = None  # for such a part: on each axis, those on separators

    @property
    def unknowns(self) -> int:
        return math.prod(self.shape)

    @property
    def entries(self) -> float:
        return self.unknowns * self.row_entries
