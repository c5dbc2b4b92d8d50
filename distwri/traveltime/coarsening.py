"""The grid on which to march, and the way between it and the job's grid."""

import math

import numpy as np
from scipy import sparse

from distwri.arrays import Reals, Sparse
from distwri.errors import InputError
from distwri.physics.grid import Grid
from distwri.traveltime.picks import Picks

CELLS_PER_WAVELENGTH = 16  # finer cells change no first break that can be measured
FEWEST_ON_AN_AXIS = 24  # nodes that the wavelength alone does not thin further
MOST_NODES = 2**18  # in one gather's box; a march on so many takes about a tenth of a second
SLOW_QUANTILE = 0.1  # of the picks' apparent velocities, which sets the wavelength
GROWTH = 1.02  # of the spacing, from one try to the next


def marching_grid(picks: Picks, grid: Grid) -> Grid:
    """The job's grid, or a coarser one where a march is very large or the cells needlessly fine."""
    if len(grid.shape) == 1:
        raise InputError("first-arrival tomography needs a 2-D or 3-D model")
    if picks.sources.shape[1] != len(grid.shape):
        raise InputError(f"the picks' positions must be rows of ({', '.join(grid.axes)})")
    ends = (points for each in picks.gathers for points in (each.origin, each.ends))
    if not picks.gathers or not all(map(grid.contains, ends)):
        raise InputError("the picks need sources and receivers that all lie inside the model")
    timed = picks.fitted_off_source & (picks.times > 0)
    if timed.any():
        slow = np.quantile(picks.offsets[timed] / picks.times[timed], SLOW_QUANTILE)
        grid = thinned(grid, slow * picks.period / CELLS_PER_WAVELENGTH, FEWEST_ON_AN_AXIS)
    return limited(grid, MOST_NODES / box_shares(picks, grid).prod())


def box_shares(picks: Picks, grid: Grid) -> Reals:
    """For each axis, the most of the grid's length that any gather's march takes."""
    extent = (np.array(grid.shape) - 1) * grid.spacing
    first, last = np.clip(picks.reaches - grid.origin, 0, extent)
    return np.clip((last - first).max(axis=0) / extent, 1 / np.array(grid.shape), 1)


def thinned(grid: Grid, spacing: Reals | float, fewest: int = 3) -> Grid:
    """The same box with cells of about `spacing`, on the axes whose cells are finer."""
    shape = np.array(grid.shape)
    extent = (shape - 1) * grid.spacing
    counts = np.minimum(shape, np.maximum(np.ceil(extent / spacing) + 1, fewest))
    steps = np.where(counts == shape, grid.spacing, extent / (counts - 1))
    return Grid(counts.astype(int).tolist(), steps, grid.origin)


def limited(grid: Grid, nodes: float, proportions: Reals | float = 1.0) -> Grid:
    """The same box with at most so many nodes, in cells that tend to the given proportions."""
    result, spacing = grid, min(grid.spacing) * proportions / np.max(proportions)
    while math.prod(result.shape) > nodes:
        spacing = GROWTH * spacing
        result = thinned(grid, spacing)
    return result


class Coarsening:
    """Linear interpolation and weighted averages between two grids on one box, on flat arrays."""

    def __init__(self, fine: Grid, coarse: Grid) -> None:
        self.fine, self.coarse = fine, coarse
        self._up = [
            Grid([few], 1.0).interpolation(np.linspace(0, few - 1, many)[:, None])
            for many, few in zip(fine.shape, coarse.shape, strict=True)
        ]
        self._down = [sparse.diags_array(1 / up.sum(axis=0)) @ up.T for up in self._up]

    def average(self, fine: Reals) -> Reals:
        return _along_axes(self._down, fine)

    def average_adjoint(self, coarse: Reals) -> Reals:
        return _along_axes([down.T for down in self._down], coarse)

    def interpolate(self, coarse: Reals) -> Reals:
        return _along_axes(self._up, coarse)

    def interpolate_adjoint(self, fine: Reals) -> Reals:
        return _along_axes([up.T for up in self._up], fine)


def _along_axes(factors: list[Sparse], values: Reals) -> Reals:
    for factor in factors:  # each turn moves the leading axis to the back
        values = (factor @ values.reshape(factor.shape[1], -1)).T
    return values.ravel()
