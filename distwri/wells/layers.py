"""The layers of a model: their dips, and means along them."""

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter, map_coordinates

from distwri.arrays import Array, Reals, Sparse, rows_times, safe_ratio
from distwri.job.model import Model
from distwri.physics.grid import Grid
from distwri.physics.surface import ground_nodes

_FAINT = 0.005  # a change of ln(velocity) over one resolution that is too small to show a dip
_STEEPEST = 1.5  # metres down for each metre sideways
_DIP_WINDOW = 2.0  # resolutions
_TAIL = 3.0  # deviations
_MOST_STEPS = 24  # along a layer, from a point to a column


def dips_of(model: Model, velocities: Reals, resolution: float) -> list[Reals]:
    """For each level axis, the cells by which the layers sink in one cell along it.

    With g the gradient of ln(velocity) and ⟨⟩ a local mean, the slope is −⟨g_z g_x⟩ / ⟨g_z²⟩, from
    the structure tensor. It tends to zero where the model is plain or has no one direction.
    """
    spacing, logs = np.array(model.grid.spacing), np.log(velocities)
    if logs.ndim == 1:
        return []
    if model.surface is not None:
        logs = logs.flat[ground_nodes(model.air)]
    down, *level = np.gradient(logs, *spacing)
    window = np.minimum(_DIP_WINDOW * resolution / spacing, logs.shape)

    def mean(values: Reals) -> Reals:
        return gaussian_filter(values * model.free, window)

    strength = mean(down**2) + (_FAINT / resolution) ** 2
    slopes = [(-mean(down * each) / strength).clip(-_STEEPEST, _STEEPEST) for each in level]
    return [slope * step / spacing[0] for slope, step in zip(slopes, spacing[1:], strict=True)]


def along_layers(model: Model, dips: list[Reals], points: Reals, reach: float) -> Sparse:
    """(points, nodes): the mean over the free nodes of the layer through each point.

    The weights fall with the level distance as a Gaussian whose deviation is `reach`.
    """
    grid, free = model.grid, model.free.ravel()
    rows = []
    for point in grid.in_cells(points):
        columns, weights = _columns_near(grid, point[1:], reach)
        depths = _depths_of_layer(dips, point, columns)
        above = np.floor(depths).astype(int)
        levels = np.concatenate([above, above + 1])
        shares = np.concatenate([weights * (above + 1 - depths), weights * (depths - above)])
        nodes = np.ravel_multi_index((levels, *np.tile(columns, 2)), grid.shape, mode="clip")
        kept = (levels >= 0) & (levels < grid.shape[0]) & free[nodes] & (shares > 0)
        places = np.zeros(kept.sum(), int), nodes[kept]
        rows.append(sparse.csr_array((shares[kept], places), (1, grid.size)))
    means = sparse.vstack(rows, format="csr")
    return rows_times(safe_ratio(np.ones(len(rows)), means.sum(axis=1)), means)


def _columns_near(grid: Grid, place: Reals, reach: float) -> tuple[Array, Reals]:
    """Their (level axes, count) indices and their weights, which end at zero without a step."""
    shape, spacing = grid.shape[1:], np.array(grid.spacing[1:])
    columns = np.indices(shape).reshape(len(shape), int(np.prod(shape)))
    deviations = np.maximum(reach / spacing, 1.0)
    squares = (((columns.T - place) / deviations) ** 2).sum(axis=1)
    weights = np.exp(-squares / 2) - np.exp(-(_TAIL**2) / 2)
    return columns[:, weights > 0], weights[weights > 0]


def _depths_of_layer(dips: list[Reals], point: Reals, columns: Array) -> Reals:
    """In cells: the dips are followed along the straight way from the point to each column."""
    depths = np.full(columns.shape[1], point[0])
    ways = columns - point[1:, None]
    steps = min(int(np.ceil(abs(ways).max(initial=0.0))), _MOST_STEPS)
    for step in range(steps):
        places = np.vstack([depths, point[1:, None] + ways * (step + 0.5) / steps])
        for dip, way in zip(dips, ways, strict=True):
            depths += map_coordinates(dip, places, order=1, mode="nearest") * way / steps
    return depths
