"""The penalty on a change to the start."""

import numpy as np
from scipy import sparse

from distwri.arrays import Flags, Reals, Sparse
from distwri.physics.grid import Grid
from distwri.traveltime.scales import Scales

EDGE = 0.3  # of the change's strong slopes: steeper ones cost in proportion, not by their square
ROUND_OFF = 1e-9  # a change that is no larger has no edges
CURVATURE = 1.5  # in smoothing lengths; without it rays gather in thin fast streaks


def roughness(grid: Grid, free: Flags, scales: Scales, length: float, change: Reals) -> Sparse:
    """The matrix R for which uᵀ R u sums the squared slopes and curvatures of a flat change u.

    No slope is taken to a fixed node. Slopes count less where `change` has edges already, which
    amounts to total variation. Away from the rays a change fades over the long offsets' length.
    """
    differences = grid.differences()
    ends = (differences != 0).astype(float)
    counts = [grid.size // nodes * (nodes - 1) for nodes in grid.shape]
    factors = np.repeat(scales.stretch / np.sqrt(scales.stretch.max()), counts)
    between_free_nodes = ends @ free == 2
    slopes = sparse.diags_array(np.where(between_free_nodes, factors, 0)) @ differences
    squared = ends.T @ (slopes @ change) ** 2 / 2  # at the nodes
    weights = np.ones(slopes.shape[0])
    if np.abs(change).max() > ROUND_OFF and squared.any():
        edge = EDGE**2 * np.average(squared, weights=squared)
        weights = 1 / np.sqrt(1 + ends @ squared / (2 * edge))
    laplacian = slopes.T @ sparse.diags_array(weights) @ slopes
    fading = sparse.eye_array(grid.size) / scales.reach**2
    return fading + laplacian + (CURVATURE * length) ** 2 * laplacian @ laplacian
