"""Grids over the same box, so that each frequency is solved as finely as it needs."""

import numpy as np
from scipy import sparse

from distwri.arrays import Flags, Reals, Sparse
from distwri.physics.grid import Grid, kronecker
from distwri.physics.surface import continuation


def respaced(grid: Grid, spacing: Reals) -> Grid:
    """A grid over the same box, with about this spacing on each axis."""
    extents = (np.array(grid.shape) - 1) * grid.spacing
    cells = np.round(extents / spacing)
    return Grid(cells + 1, extents / cells, grid.origin)


def resampling(grid: Grid, onto: Grid, air: Flags | None = None) -> Sparse:
    """Tent-shaped means, within the grid. Onto a finer one that is linear interpolation."""
    factors, corners = [], grid.in_cells(np.array(onto.origin))
    ratios = np.divide(onto.spacing, grid.spacing)
    for nodes, new_nodes, corner, ratio in zip(
        grid.shape, onto.shape, corners, ratios, strict=True
    ):
        centres, radius = (corner + ratio * np.arange(new_nodes))[:, None], max(ratio, 1.0)
        near = np.ceil(centres - radius) + np.arange(2 * radius + 1)
        weights = (1 - np.abs(near - centres) / radius).clip(0)
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.broadcast_to(np.arange(new_nodes)[:, None], near.shape)
        kept, columns = weights > 1e-12, near.clip(0, nodes - 1).astype(int)
        factors.append(
            sparse.csr_array((weights[kept], (rows[kept], columns[kept])), (new_nodes, nodes))
        )
    return kronecker(factors) if air is None else kronecker(factors) @ continuation(air)
