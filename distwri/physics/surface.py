"""The shape of the ground, and which nodes of a grid lie in the air above it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import interpolate, ndimage, sparse, spatial

from distwri.arrays import Array, Flags, Reals, Sparse
from distwri.physics.grid import Grid

_ROUNDING = 1e-6  # cells; a node this near to the surface counts as ground
_ACROSS_A_CELL = (-3 / 8, -1 / 8, 1 / 8, 3 / 8)  # where the depth is sampled, for its mean


@dataclass(frozen=True, eq=False)
class Surface:
    """Linear between its points, which are rows of (z, x) or (z, y, x), and level beyond them."""

    points: Reals

    def depth_at(self, places: Reals) -> Reals:
        """The surface's z at (..., axes − 1) horizontal positions."""
        depths, known = self.points[:, 0], self.points[:, 1:]
        if known.shape[1] == 1:
            order = np.argsort(known[:, 0], kind="stable")
            return np.interp(places[..., 0], known[order, 0], depths[order])
        found = np.full(places.shape[:-1], np.nan)
        if self._triangles is not None:
            found = interpolate.LinearNDInterpolator(self._triangles, depths)(places)
        beyond = np.isnan(found)
        if beyond.any():
            found[beyond] = depths[spatial.KDTree(known).query(places[beyond])[1]]
        return found

    def burial(self, points: Reals) -> Reals:
        """How far (..., axes) points lie below the surface; negative in the air."""
        return points[..., 0] - self.depth_at(points[..., 1:])

    def air(self, grid: Grid) -> Flags:
        depths = grid.coordinates()["z"].reshape(-1, *[1] * (len(grid.shape) - 1))
        return depths < self.depth_at(_columns(grid)) - _ROUNDING * grid.spacing[0]

    def cell_means(self, grid: Grid) -> Reals:
        """The depth over each of the grid's columns. Waves feel only the mean of finer bumps."""
        columns, steps = _columns(grid), np.array(grid.spacing[1:])
        first, last = columns.reshape(-1, len(steps))[[0, -1]]
        # At the grid's edge the samples close in, so that a slope keeps its depth there.
        reach = np.minimum(steps, 2 * np.minimum(columns - first, last - columns))
        shifts = product(_ACROSS_A_CELL, repeat=len(steps))
        return np.mean([self.depth_at(columns + reach * shift) for shift in shifts], axis=0)

    @cached_property
    def _triangles(self) -> spatial.Delaunay | None:
        """None where the points lie on one line."""
        try:
            return spatial.Delaunay(self.points[:, 1:])
        except spatial.QhullError:
            return None


def ground_nodes(air: Flags) -> Array:
    """For each node, the flat index of the one whose medium it takes: in the air, that below."""
    numbers = np.arange(air.size).reshape(air.shape)
    top = np.take_along_axis(numbers, np.argmax(~air, axis=0)[None], axis=0)
    nodes = np.where(air, top, numbers)
    if (no_ground := air.all(axis=0)).any():  # the surface passes under the grid there
        nearest = ndimage.distance_transform_edt(no_ground, None, False, True)
        nodes = np.where(no_ground, top[0][tuple(nearest)], nodes)
    return nodes


def continuation(air: Flags) -> Sparse:
    """The matrix that continues a flat model from the ground into the air."""
    entries = np.ones(air.size), ground_nodes(air).ravel(), np.arange(air.size + 1)
    return sparse.csr_array(entries, (air.size, air.size))


def _columns(grid: Grid) -> Reals:
    """(*shape[1:], axes − 1) horizontal positions."""
    _, *across = grid.coordinates().values()
    return np.stack(np.meshgrid(*across, indexing="ij"), axis=-1)
