"""Regular grids, and sampling between their nodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, real_array
from distwri.errors import InputError

AXIS_NAMES = {1: ("z",), 2: ("z", "x"), 3: ("z", "y", "x")}

# Positions that were kept in single precision may miss an edge by their rounding.
_SINGLE_ROUNDING = 1e-7  # of a coordinate
_LEAST_SLACK, _MOST_SLACK = 1e-6, 1e-3  # cells


@dataclass(frozen=True, init=False)
class Grid:
    """Nodes in C order over (z), (z, x) or (z, y, x); lengths in metres."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]

    def __init__(
        self, shape: Sequence[int], spacing: ArrayLike, origin: ArrayLike | None = None
    ) -> None:
        """`spacing` is one number or one for each axis; `origin` is the first node's position."""
        shape = tuple(int(count) for count in shape)
        if len(shape) not in AXIS_NAMES or min(shape) < 3:
            raise InputError(
                f"the shape {shape} is no grid: that needs the axes (z), (z, x) or (z, y, x), "
                "with at least 3 nodes on each"
            )
        object.__setattr__(self, "shape", shape)
        for name, given in (("spacing", spacing), ("origin", 0 if origin is None else origin)):
            values = real_array(given, name)
            if values.shape not in ((), (len(shape),)) or not np.isfinite(values).all():
                raise InputError(
                    f"{name} = {given} needs a finite number for each axis of the shape {shape}"
                )
            object.__setattr__(self, name, tuple(np.broadcast_to(values, len(shape)).tolist()))
        if min(self.spacing) <= 0:
            raise InputError(f"spacing must be positive, not {self.spacing}")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[str, ...]:
        return AXIS_NAMES[len(self.shape)]

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)

    def coordinates(self) -> dict[str, Reals]:
        parts = zip(self.axes, self.origin, self.spacing, self.shape, strict=True)
        return {axis: first + step * np.arange(count) for axis, first, step, count in parts}

    def in_cells(self, points: Reals) -> Reals:
        """Turn (count, axes) positions into fractional node indices."""
        return (points - np.array(self.origin)) / np.array(self.spacing)

    def contains(self, points: Reals) -> bool:
        slack = _LEAST_SLACK + np.minimum(
            _SINGLE_ROUNDING * np.abs(points) / self.spacing, _MOST_SLACK
        )
        cells = self.in_cells(points)
        return bool(((cells >= -slack) & (cells <= np.array(self.shape) - 1 + slack)).all())

    def differences(self) -> Sparse:
        """Forward differences over the spacing, one axis after the other."""
        blocks = []
        for axis, (count, step) in enumerate(zip(self.shape, self.spacing, strict=True)):
            factors = [sparse.eye_array(length) for length in self.shape]
            factors[axis] = sparse.diags_array(
                [-1 / step, 1 / step], offsets=[0, 1], shape=(count - 1, count)
            )
            blocks.append(kronecker(factors))
        return sparse.vstack(blocks, format="csr")

    def interpolation(self, points: Reals) -> Sparse:
        """Multilinear interpolation at points inside the grid, one row a point."""
        points, last = real_array(points, "positions"), np.array(self.shape) - 1
        if points.shape[1:] != (len(last),) or not self.contains(points):
            raise InputError(f"positions must be rows of ({', '.join(self.axes)}) inside the grid")
        cells = np.clip(self.in_cells(points), 0, last)
        below = np.minimum(cells.astype(int), last - 1)
        fractions = cells - below
        nodes = [np.column_stack([index, index + 1]) for index in below.T]
        weights = [np.column_stack([1 - fraction, fraction]) for fraction in fractions.T]
        return separable_sampling(self.shape, nodes, weights)


def nodes_of(grid: Grid) -> Reals:
    """(*shape, axes) positions."""
    return np.stack(np.meshgrid(*grid.coordinates().values(), indexing="ij"), axis=-1)


def kronecker(factors: Sequence[Sparse]) -> Sparse:
    """The operator on a grid that applies one factor along each axis."""
    return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors))


def separable_sampling(shape: tuple[int, ...], nodes: list[Array], weights: list[Array]) -> Sparse:
    """Build a sampling matrix from each axis's (points, taps) node indices and weights."""
    columns, values = np.zeros((len(nodes[0]), 1), int), np.ones((len(nodes[0]), 1))
    for length, node, weight in zip(shape, nodes, weights, strict=True):
        columns = (length * columns[:, :, None] + node[:, None, :]).reshape(len(node), -1)
        values = (values[:, :, None] * weight[:, None, :]).reshape(len(node), -1)
    rows = np.repeat(np.arange(len(columns)), columns.shape[1])
    matrix = sparse.csr_array(
        (values.ravel(), (rows, columns.ravel())), (len(columns), math.prod(shape))
    )
    matrix.eliminate_zeros()
    return matrix
