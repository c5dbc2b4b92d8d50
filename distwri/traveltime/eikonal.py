"""First-arrival times from one point to others, with their exact derivatives."""

import itertools

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.physics.grid import Grid
from distwri.traveltime.marching import march
from distwri.traveltime.substitution import downwind, upstream, upwind


class Arrivals:
    """The `times` in seconds from a source to (count, axes) receivers, anywhere in the grid.

    `slowness` is in s/m at the nodes. J is the derivative of the times by the flat slowness.
    """

    def __init__(self, grid: Grid, slowness: Reals, source: Reals, receivers: Reals) -> None:
        slowness = np.ascontiguousarray(slowness, float).ravel()
        if slowness.size != grid.size or not (np.isfinite(slowness) & (slowness > 0)).all():
            raise InputError(f"the slowness must be positive and finite on the grid {grid.shape}")
        if not grid.contains(source):
            raise InputError(f"the source at {source.tolist()} lies outside the grid")
        sampling = grid.interpolation(receivers)
        wanted = np.zeros(grid.size, bool)
        wanted[sampling.indices] = True

        shape, spacing = np.array(grid.shape), np.array(grid.spacing)
        cell = np.clip(grid.in_cells(source), 0, shape - 1)
        corners = itertools.product(*({int(np.floor(c)), int(np.ceil(c))} for c in cell))
        seeds = np.sort([np.ravel_multi_index(corner, grid.shape) for corner in corners])
        apparent, order, parents, weights, own = march(
            slowness, shape, spacing, cell * spacing, seeds, wanted
        )
        self._distances = np.linalg.norm(receivers - source, axis=1)
        self.times: Reals = self._distances * (sampling @ apparent)

        nodes = order[upstream(order, parents, weights, wanted)[order]]
        ranks = np.zeros(grid.size, np.uint32)  # unsigned indices need no test for wrapping
        ranks[nodes] = np.arange(len(nodes))
        self._system = (  # the arguments that `downwind` and `upwind` begin with
            nodes.astype(np.uint32),
            ranks.take(parents.take(nodes, axis=0)),
            weights.take(nodes, axis=0),
            own.take(nodes),
        )
        self._rows = np.repeat(np.arange(len(receivers)), np.diff(sampling.indptr))
        self._taps = ranks[sampling.indices]
        self._shares = sampling.data * self._distances[self._rows]
        self._size = grid.size

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (*self._system, self._rows, self._taps, self._shares))

    def forward(self, change: Reals) -> Reals:
        """J times a flat change of slowness."""
        apparent = downwind(*self._system, change)
        terms = self._shares * apparent[self._taps]
        return np.bincount(self._rows, terms, len(self.times)).astype(float, copy=False)

    def adjoint(self, values: Reals) -> Reals:
        """Jᵀ times one value for each receiver."""
        load = np.bincount(self._taps, self._shares * values[self._rows], len(self._system[0]))
        result = np.zeros(self._size)
        upwind(*self._system, load.astype(float, copy=False), result)
        return result
