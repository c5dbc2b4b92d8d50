"""The compact scheme with a density or a loss that changes with the model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Flags, Reals, Sparse, sparse_tensor
from distwri.physics.compact import Compact
from distwri.physics.grid import Grid
from distwri.physics.material import Material
from distwri.physics.resampled import multiplied_out, resampling
from distwri.physics.stations import Stations
from distwri.solvers.shared.dissection import Window
from distwri.solvers.sparsity import Sparsity

# For each of A's entries, T has up to eight for the edges and two for the loss, with their indices.
_NUMBERS_FOR_EDGES, _NUMBERS_FOR_LOSS = 20, 5


@dataclass(frozen=True, eq=False)
class Varying:
    """A(m) = T θ(m), for a fixed tensor T and the coefficients θ of the compact scheme.

    θ begins with m/ρ on each of the inner grid's nodes. With unknown loss that is times
    (1 + κ/Q)², and its imaginary parts follow the real ones. Last comes 1/ρ on each edge, if the
    density varies. `inner` has the start's density, which sets the strength of a unit source.
    """

    inner: Compact
    grid: Grid  # of the model
    material: Material
    air: Flags | None = None

    @property
    def frequency(self) -> float:
        return self.inner.frequency

    @property
    def sparsity(self) -> Sparsity:
        numbers = self.inner.sparsity.numbers_per_entry
        if self.material.density_varies:
            numbers += _NUMBERS_FOR_EDGES
        if self._lossy:
            numbers += _NUMBERS_FOR_LOSS
        return replace(self.inner.sparsity, numbers_per_entry=numbers)

    @property
    def stations(self) -> Stations:
        return self.inner.stations

    def within(self, window: Window) -> "Varying":
        return replace(self, inner=self.inner.within(window))

    def receivers(self, points: Reals) -> Sparse:
        return self.inner.receivers(points)

    def sources(self, points: Reals) -> Sparse:
        return self.inner.sources(points)

    def matrix(self, model: Reals) -> Sparse:
        pattern, entries, constant = self._linear_form
        density = self._density(model)
        masses = self.inner.correction(self._resampling @ self.material.slowness(model)) / density
        parts = [masses]
        if self._lossy:
            lossy = masses * self._lengthening(model) ** 2
            parts = [lossy.real, lossy.imag]
        if self.material.density_varies:
            parts.append(1 / (self._means @ density))
        values = entries @ np.concatenate(parts) + constant
        return sparse.csr_array((values, pattern.indices, pattern.indptr))

    def derivative(self, model: Reals) -> sparse.coo_array:
        return multiplied_out(self.tensor, self.coefficient_slopes(model))

    @cached_property
    def tensor(self) -> sparse.coo_array:
        """T, in the order of A's entries."""
        pattern, entries, _ = self._linear_form
        rows, columns = (axis.repeat(np.diff(entries.indptr)) for axis in pattern.tocoo().coords)
        shape = *pattern.shape, entries.shape[1]
        return sparse_tensor(entries.data, (rows, columns, entries.indices), shape)

    def coefficient_slopes(self, model: Reals) -> Sparse:
        """∂θ/∂m."""
        diagonal, material, onto = sparse.diags_array, self.material, self._resampling
        density, correction = self._density(model), self.inner.correction
        slowness = onto @ material.slowness(model)
        masses = correction(slowness) / density
        of_density = onto @ material.density_slopes(model) / self._density_unit
        of_slowness = onto @ material.slowness_slopes(model)
        of_masses = diagonal(correction.slopes(slowness) / density) @ of_slowness
        of_masses -= diagonal(masses / density) @ of_density
        parts = [of_masses]
        if self._lossy:
            lengthening, of_loss = self._lengthening(model), onto @ material.loss_slopes(model)
            lossy = diagonal(lengthening**2) @ of_masses
            lossy += diagonal(2 * self.inner.loss_factor * masses * lengthening) @ of_loss
            parts = [lossy.real, lossy.imag]
        if material.density_varies:
            parts.append(diagonal(-1 / (self._means @ density) ** 2) @ (self._means @ of_density))
        return sparse.vstack(parts, format="csr")

    @property
    def _lossy(self) -> bool:
        return "quality" in self.material.layers

    @property
    def _density_unit(self) -> float:
        """That of `inner`: its lowest density."""
        return 1.0 if self.inner.density is None else self.inner.density.min()

    def _density(self, model: Reals) -> Reals:
        return self._resampling @ self.material.density(model) / self._density_unit

    def _lengthening(self, model: Reals) -> Array:
        """1 + κ/Q, the factor on the slowness."""
        return 1 + self.inner.loss_factor * (self._resampling @ self.material.loss(model))

    @cached_property
    def _resampling(self) -> Sparse:
        return resampling(self.grid, self.inner.grid, self.air)

    @cached_property
    def _means(self) -> Sparse:
        """From the nodes' densities to the edges'."""
        axes = range(len(self.grid.shape))
        return sparse.vstack([self.inner.edge_means(axis) for axis in axes], format="csr")

    @cached_property
    def _linear_form(self) -> tuple[Sparse, Sparse, Array | float]:
        """A's pattern, the matrix that takes θ to its entries, and what they hold besides."""
        pattern, nodes, values = self.inner.mass_terms()
        pairs = np.arange(0, nodes.size + 1, 2)
        shape = pattern.nnz, self.inner.grid.size
        parts = [sparse.csr_array((values.ravel(), nodes.ravel(), pairs), shape)]
        if self._lossy:
            parts.append(1j * parts[0])
        constant: Array | float = 0.0
        if self.material.density_varies:
            numbers = sparse.csr_array((np.arange(pattern.nnz), pattern.indices, pattern.indptr))
            for axis in range(len(self.grid.shape)):
                parts.append(-_stiffness_entries(numbers, *self.inner.flux_operators(axis)))
        else:
            constant = -self.inner.stiffness_entries(pattern)
        entries = self.inner.finished(pattern, sparse.hstack(parts, format="csr"))
        entries.sum_duplicates()
        return pattern, entries, constant


def _stiffness_entries(numbers: Sparse, slopes: Sparse, across: Sparse) -> Sparse:
    """The matrix that takes edge buoyancies b to the entries of Dᵀ ½(X diag(b) + diag(b) X) D.

    D is `slopes`, X is `across`, and `numbers` holds each entry's place in the order of A.
    """
    couplings = across.tocoo()
    # For each coupling of two edges, every pair of an end of one and an end of the other.
    left = slopes[couplings.row].tocoo()
    right = slopes[couplings.col[left.row]].tocoo()
    coupling = left.row[right.row]
    places = numbers[left.col[right.row], right.col]
    halves = left.data[right.row] * right.data * couplings.data[coupling] / 2
    edges = np.append(couplings.row[coupling], couplings.col[coupling])
    shape = numbers.nnz, across.shape[0]
    return sparse.csr_array((np.tile(halves, 2), (np.tile(places, 2), edges)), shape)
