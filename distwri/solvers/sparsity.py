"""The shape of a matrix, from which its cost can be estimated without building it."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from distwri.arrays import Array


@dataclass(frozen=True)
class Fill:
    """Of a factorisation by nested dissection."""

    entries: float  # of the triangular factor
    operations: float  # multiply-adds
    widest_front: int


@dataclass(frozen=True)
class Sparsity:
    """A stencil on a box of nodes. The unknowns fill (*shape, components), in C order."""

    shape: tuple[int, ...]
    row_entries: float  # in the row of one unknown, over all the components
    on_grid: bool  # complex symmetric, and the nodes really do fill `shape`
    time_stepped: bool = False  # block lower triangular along the first axis
    numbers_per_entry: float = 4  # kept for each of the matrix's: its copies, and its derivative
    halo: int = 0  # nodes beyond a part of the grid that its entries depend on
    faces: tuple[int, ...] | None = None  # for such a part: on each axis, those on separators
    _: KW_ONLY
    components: int = 1  # unknowns at each node
    span: int = 1  # steps along the side of an element, all of whose nodes are coupled
    depth_reach: int = 1  # of the stencil along the first axis, in nodes
    symmetric: bool = False  # found to be so, though it is not `on_grid`
    fill: Fill | None = None  # measured on the frontal engine's tree, for such a matrix
    reordered_fill: Fill | None = None  # in PARDISO's order, which may be far less on an odd graph

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    @property
    def unknowns(self) -> int:
        return self.nodes * self.components

    @property
    def entries(self) -> float:
        return self.unknowns * self.row_entries

    @property
    def is_wide(self) -> bool:
        """Whether it couples nodes that are not neighbours."""
        return self.span > 1 or self.depth_reach > 1

    @property
    def grid(self) -> tuple[int, ...] | None:
        """What an engine is told. It finds the components from the matrix's size."""
        return self.shape if self.on_grid else None


def unknowns_at(nodes: Array, components: int) -> Array:
    """The numbers of these nodes' unknowns, node by node."""
    return (components * nodes[:, None] + np.arange(components)).ravel()


def points_of(unknowns: Array, grid: tuple[int, ...], components: int) -> Array:
    """Where their nodes lie in the grid, as (unknowns, axes)."""
    return np.column_stack(np.unravel_index(unknowns // components, grid))
