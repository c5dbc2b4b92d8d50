"""The compact scheme after a chain of maps: onto a grid of its own, and to density and loss."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Flags, Reals, Sparse, rows_times, sparse_tensor
from distwri.physics.compact import Compact
from distwri.physics.derivative import Chained, Derivative, TensorDerivative
from distwri.physics.grid import Grid
from distwri.physics.maps import Affine, Map
from distwri.physics.resampling import resampling
from distwri.physics.stations import Stations
from distwri.solvers.shared.dissection import Window
from distwri.solvers.sparsity import Sparsity

_NUMBERS_FOR_TERM = 2.5  # a complex value of T and its index


@dataclass(frozen=True, eq=False)
class Varying(Chained):
    """A(m) = T θ(m), for a fixed tensor T and the coefficients θ of the compact scheme.

    θ begins with the corrected slowness over ρ on each of the inner grid's nodes. With a map for
    the loss that is times (1 + κ/Q)², and its imaginary parts follow the real ones. With one for
    the density, 1/ρ on each edge comes last. `inner` has the start's density, which sets the
    strength of a unit source.
    """

    inner: Compact
    grid: Grid  # of the model
    air: Flags | None = None  # these nodes take the medium below them
    slowness: Map = field(default_factory=Affine)  # squared
    loss: Map | None = None  # 1/Q; without a map it is that of `inner`, as is the density
    density: Map | None = None

    @property
    def frequency(self) -> float:
        return self.inner.frequency

    @property
    def sparsity(self) -> Sparsity:
        """For each of A's entries, T has two more terms for a loss, and up to eight for edges."""
        own, terms = self.inner.sparsity, 2 * bool(self.loss) + 8 * bool(self.density)
        return replace(own, numbers_per_entry=own.numbers_per_entry + _NUMBERS_FOR_TERM * terms)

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
        parts = [self.inner.correction(self._resampling @ self.slowness(model)) / density]
        if self.loss:
            lossy = parts[0] * self._lengthening(self.loss(model)) ** 2
            parts = [lossy.real, lossy.imag]
        if self.density:
            parts.append(1 / (self._means @ density))
        values = entries @ np.concatenate(parts) + constant
        return sparse.csr_array((values, pattern.indices, pattern.indptr))

    @cached_property
    def tensor(self) -> sparse.coo_array:
        """T, in the order of A's entries."""
        pattern, entries, _ = self._linear_form
        rows, columns = (axis.repeat(np.diff(entries.indptr)) for axis in pattern.tocoo().coords)
        shape = *pattern.shape, entries.shape[1]
        return sparse_tensor(entries.data, (rows, columns, entries.indices), shape)

    def derivative_with(self, slopes: Sparse) -> Derivative:
        return TensorDerivative(self.tensor, slopes)

    def coefficient_slopes(self, model: Reals) -> Sparse:
        onto, correction, density = self._resampling, self.inner.correction, self._density(model)
        slowness, edges = onto @ self.slowness(model), []
        masses = correction(slowness) / density
        slopes = rows_times(correction.slopes(slowness) / density, onto)
        slopes = slopes @ self.slowness.slopes(model)
        if self.density:
            of_density = onto @ self.density.slopes(model) / self._density_unit
            slopes -= rows_times(masses / density, of_density)
            edges = [rows_times(-1 / (self._means @ density) ** 2, self._means @ of_density)]
        if not self.loss:
            return sparse.vstack([slopes, *edges], format="csr")
        lengthening, of_loss = self._lengthening(self.loss(model)), onto @ self.loss.slopes(model)
        lossy = rows_times(lengthening**2, slopes)
        lossy += rows_times(2 * self.inner.loss_factor * masses * lengthening, of_loss)
        return sparse.vstack([lossy.real, lossy.imag, *edges], format="csr")

    @property
    def _density_unit(self) -> float:
        """That of `inner`: its lowest density."""
        return 1.0 if self.inner.density is None else self.inner.density.min()

    def _density(self, model: Reals) -> Reals:
        if self.density:
            return self._resampling @ self.density(model) / self._density_unit
        return (
            np.ravel(1.0 if self.inner.density is None else self.inner.density) / self._density_unit
        )

    def _lengthening(self, loss: Reals) -> Array:
        """1 + κ/Q, the factor on the slowness."""
        return 1 + self.inner.loss_factor * (self._resampling @ loss)

    @cached_property
    def _resampling(self) -> Sparse:
        return sparse.csr_array(resampling(self.grid, self.inner.grid, self.air))

    @cached_property
    def _means(self) -> Sparse:
        """From the nodes' densities to the edges'."""
        axes = range(len(self.grid.shape))
        return sparse.vstack([self.inner.edge_means(axis) for axis in axes], format="csr")

    @cached_property
    def _linear_form(self) -> tuple[Sparse, Sparse, Array | float]:
        """A's pattern, the matrix that takes θ to its entries, and what they hold besides."""
        pattern, nodes, values = self.inner.mass_terms()
        pairs = np.arange(0, nodes.size + 1, 2, dtype=nodes.dtype)
        shape = pattern.nnz, self.inner.grid.size
        parts = [sparse.csr_array((values.ravel(), nodes.ravel(), pairs), shape)]
        if self.loss:
            parts.append(1j * parts[0])
        constant: Array | float = 0.0
        if self.density:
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
