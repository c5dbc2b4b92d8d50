"""The paper's DC resistivity equation, in one, two or three dimensions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Reals, Sparse
from distwri.physics.grid import Grid, kronecker
from distwri.solvers.sparsity import Sparsity


@dataclass(frozen=True)
class Diffusion:
    """A = iω diag(w) + Dᵀ diag(m) D, with no flow across the boundary.

    The state lives on the nodes of `grid`, and the model in the cells between them: one fewer on
    each axis. An edge takes the mean of the cells around it. w is 1 inside and 0 on the boundary.
    """

    grid: Grid
    frequency: float  # Hz

    @property
    def sparsity(self) -> Sparsity:
        return Sparsity(self.grid.shape, 2 * len(self.grid.shape) + 1, on_grid=True)

    def receivers(self, points: Reals) -> Sparse:
        """Return P for (count, axes) positions."""
        return self.grid.interpolation(points)

    def sources(self, points: Reals) -> Sparse:
        """Return unit point sources, one a column."""
        return self.grid.interpolation(points).T / self.grid.cell_volume

    def matrix(self, model: Reals) -> Sparse:
        differences, averages = self._operators
        inside = np.pad(np.ones(np.subtract(self.grid.shape, 2)), 1).ravel()
        storage = sparse.diags_array(2j * np.pi * self.frequency * inside)
        return sparse.csr_array(
            storage + differences.T @ sparse.diags_array(averages @ model) @ differences
        )

    def derivative(self, model: Reals) -> sparse.coo_array:
        return self._derivative

    def second_derivative(self, model: Reals, direction: Reals) -> sparse.coo_array:
        return sparse.coo_array(self._derivative.shape)

    @cached_property
    def _operators(self) -> tuple[Sparse, Sparse]:
        """D, and the matrix from cells to D's edges."""
        blocks = []
        for along in range(len(self.grid.shape)):
            factors = [
                sparse.eye_array(nodes - 1)
                if axis == along
                else sparse.diags_array([0.5, 0.5], offsets=[-1, 0], shape=(nodes, nodes - 1))
                for axis, nodes in enumerate(self.grid.shape)
            ]
            blocks.append(kronecker(factors))
        return self.grid.differences(), sparse.vstack(blocks, format="csr")

    @cached_property
    def _derivative(self) -> sparse.coo_array:
        """Each cell's share of an edge couples that edge's two ends."""
        differences, averages = self._operators
        shares = averages.tocoo()
        ends, slopes = (
            part.reshape(-1, 2)[shares.row] for part in (differences.indices, differences.data)
        )
        values = shares.data[:, None, None] * slopes[:, :, None] * slopes[:, None, :]
        places = np.broadcast_arrays(ends[:, :, None], ends[:, None, :], shares.col[:, None, None])
        shape = (self.grid.size, self.grid.size, averages.shape[1])
        derivative = sparse.coo_array(
            (values.ravel(), tuple(each.ravel() for each in places)), shape
        )
        derivative.sum_duplicates()
        return derivative
