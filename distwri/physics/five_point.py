"""The paper's Helmholtz scheme: second differences and a first-order absorbing boundary."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.physics.grid import Grid
from distwri.solvers.shared.dissection import Window
from distwri.solvers.sparsity import Sparsity


@dataclass(frozen=True)
class FivePoint:
    """A = ω² diag(a m) + (2iω/h) diag((1 − a) √m) − DᵀD, with m in s²/km².

    D takes forward differences over the spacing h; a is ½ on the boundary and 1 inside.
    The root of a negative m is imaginary: the paper's own runs pass through such models.
    """

    grid: Grid
    frequency: float  # Hz
    damping: float = 0.0  # σ in 1/s, which makes ω the complex ω + iσ
    window: Window | None = field(default=None, kw_only=True)

    @property
    def sparsity(self) -> Sparsity:
        return Sparsity(self.grid.shape, 2 * len(self.grid.shape) + 1, on_grid=True)

    def receivers(self, points: Reals) -> Sparse:
        return self.grid.interpolation(points)

    def sources(self, points: Reals) -> Sparse:
        return -self.grid.interpolation(points).T / self.grid.cell_volume

    def within(self, window: Window) -> "FivePoint":
        """The window's share of the matrix."""
        return replace(self, window=window)

    def matrix(self, model: Reals) -> Sparse:
        (mass, absorption, stiffness), own = self._terms, model[self._nodes]
        diagonal = mass * own + absorption * np.emath.sqrt(own)
        return sparse.diags_array(diagonal, format="csr") - stiffness

    def derivative(self, model: Reals) -> sparse.coo_array:
        mass, absorption, _ = self._terms
        return self._on_diagonal(mass + absorption / (2 * np.emath.sqrt(model[self._nodes])))

    def second_derivative(self, model: Reals, direction: Reals) -> sparse.coo_array:
        absorption, own, along = self._terms[1], model[self._nodes], direction[self._nodes]
        return self._on_diagonal(-absorption * along / (4 * own * np.emath.sqrt(own)))

    @property
    def _nodes(self) -> Array | slice:
        return slice(None) if self.window is None else self.window.numbers

    @cached_property
    def _terms(self) -> tuple[Array, Array, Sparse]:
        omega: complex = 2e-3 * np.pi * self.frequency  # ω√m is then in radians per metre
        if self.damping:
            omega += 1e-3j * self.damping
        mass, absorption, stiffness = absorbing_stencil(self.grid)
        if self.window is not None:
            nodes, is_own = self.window.numbers, self.window.is_own
            mass, absorption = mass[nodes] * is_own, absorption[nodes] * is_own
            stiffness = stiffness[nodes][:, nodes]
            stiffness.data *= self.window.counts(*stiffness.tocoo().coords)
        return omega**2 * mass, 1j * omega * absorption, stiffness

    def _on_diagonal(self, values: Array) -> sparse.coo_array:
        rows = np.arange(len(values))
        nodes = rows if self.window is None else self.window.numbers
        return sparse.coo_array(
            (values, (rows, rows, nodes)), (len(rows), len(rows), self.grid.size)
        )


def absorbing_stencil(grid: Grid) -> tuple[Reals, Reals, Sparse]:
    """Return a, b = 2(1 − a)/h and DᵀD. In a corner, 1/h is the mean over the faces that meet."""
    faces, inverse_spacing = np.zeros((2, *grid.shape))
    for axis, step in enumerate(grid.spacing):
        np.moveaxis(faces, axis, 0)[[0, -1]] += 1
        np.moveaxis(inverse_spacing, axis, 0)[[0, -1]] += 1 / step
    mass, absorption = np.where(faces, 0.5, 1.0), inverse_spacing / np.maximum(faces, 1)
    differences = grid.differences()
    return mass.ravel(), absorption.ravel(), sparse.csr_array(differences.T @ differences)
