"""An equation on a grid of its own, so that each frequency is solved as finely as it needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Flags, Reals, Sparse
from distwri.physics.compact import Compact
from distwri.physics.grid import Grid, kronecker
from distwri.physics.stations import Stations
from distwri.physics.surface import continuation
from distwri.solvers.shared.dissection import Window
from distwri.solvers.sparsity import Sparsity


@dataclass(frozen=True, eq=False)
class Resampled:
    """A(m) = inner.matrix(g(R m)): R takes m to the inner grid, and g is the inner correction."""

    inner: Compact
    grid: Grid
    air: Flags | None = None  # R gives these nodes the medium below them

    @property
    def frequency(self) -> float:
        return self.inner.frequency

    @property
    def sparsity(self) -> Sparsity:
        return self.inner.sparsity

    @cached_property
    def resampling(self) -> Sparse:
        return sparse.csr_array(resampling(self.grid, self.inner.grid, self.air))

    @property
    def stations(self) -> Stations:
        return self.inner.stations

    def within(self, window: Window) -> "Resampled":
        return replace(self, inner=self.inner.within(window))

    def receivers(self, points: Reals) -> Sparse:
        return self.inner.receivers(points)

    def sources(self, points: Reals) -> Sparse:
        return self.inner.sources(points)

    def matrix(self, model: Reals) -> Sparse:
        return self.inner.matrix(self.inner.correction(self.resampling @ model))

    def derivative(self, model: Reals) -> sparse.coo_array:
        return multiplied_out(self.inner.tensor, self.slopes(model))

    def slopes(self, model: Reals) -> Sparse:
        """Of the inner equation's model."""
        return self._scaled(self.inner.correction.slopes(self.resampling @ model))

    def change_of_slopes(self, model: Reals, direction: Reals) -> Sparse:
        curvatures = self.inner.correction.curvatures(self.resampling @ model)
        return self._scaled(curvatures * (self.resampling @ direction))

    def _scaled(self, factors: Reals) -> Sparse:
        rows = self.resampling
        values = rows.data * factors.repeat(np.diff(rows.indptr))
        return sparse.csr_array((values, rows.indices, rows.indptr), rows.shape)


def multiplied_out(tensor: sparse.coo_array, slopes: Sparse) -> sparse.coo_array:
    """The chain rule as one tensor. It is large, so the methods apply its two factors in turn."""
    shares = slopes[tensor.coords[2]].tocoo()
    places = tensor.coords[0][shares.row], tensor.coords[1][shares.row], shares.col
    shape = *tensor.shape[:2], slopes.shape[1]
    return sparse.coo_array((tensor.data[shares.row] * shares.data, places), shape)


def respaced(grid: Grid, spacing: Reals) -> Grid:
    """A grid over the same box, with about this spacing on each axis."""
    extents = (np.array(grid.shape) - 1) * grid.spacing
    cells = np.round(extents / spacing)
    return Grid(cells + 1, extents / cells, grid.origin)


def resampling(grid: Grid, onto: Grid, air: Flags | None = None) -> Sparse:
    """Tent-shaped means over the same box. Onto a finer grid that is linear interpolation."""
    factors = []
    for nodes, new_nodes in zip(grid.shape, onto.shape, strict=True):
        centres = np.linspace(0, nodes - 1, new_nodes)[:, None]
        radius = max((nodes - 1) / (new_nodes - 1), 1.0)
        near = np.ceil(centres - radius) + np.arange(2 * radius + 1)
        weights = (1 - np.abs(near - centres) / radius).clip(0)
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.broadcast_to(np.arange(new_nodes)[:, None], near.shape)
        kept, columns = weights > 1e-12, near.clip(0, nodes - 1).astype(int)
        factors.append(
            sparse.csr_array((weights[kept], (rows[kept], columns[kept])), (new_nodes, nodes))
        )
    return kronecker(factors) if air is None else kronecker(factors) @ continuation(air)
