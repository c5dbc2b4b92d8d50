"""The compact scheme with a density that follows the velocity, by Gardner's rule."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Flags, Reals, Sparse
from distwri.physics.compact import Compact
from distwri.physics.grid import Grid
from distwri.physics.resampled import multiplied_out, resampling
from distwri.physics.stations import Stations
from distwri.solvers.sparsity import Sparsity

WATER_DENSITY = 1020.0  # kg/m³
FASTEST_WATER = 1560.0  # m/s
_FACTOR, _EXPONENT = 310.0, 0.25  # ρ = 310 v^¼, in kg/m³ and m/s
_NUMBERS_PER_ENTRY = 24  # T has up to ten entries for each of A's, each with its indices


def gardner_density(velocity: Reals, water: Flags) -> Reals:
    return np.where(water, WATER_DENSITY, _FACTOR * velocity**_EXPONENT)


@dataclass(frozen=True, eq=False)
class Gardner:
    """A(m) = T θ(m), for a fixed tensor T and the coefficients θ of the compact scheme.

    θ is m/ρ on each of the inner grid's nodes, and then 1/ρ on each edge. `inner` has the start's
    density, which sets the strength of a unit source.
    """

    inner: Compact
    grid: Grid  # of the model
    water: Flags
    air: Flags | None = None

    @property
    def frequency(self) -> float:
        return self.inner.frequency

    @property
    def sparsity(self) -> Sparsity:
        return replace(self.inner.sparsity, numbers_per_entry=_NUMBERS_PER_ENTRY)

    @property
    def stations(self) -> Stations:
        return self.inner.stations

    def receivers(self, points: Reals) -> Sparse:
        return self.inner.receivers(points)

    def sources(self, points: Reals) -> Sparse:
        return self.inner.sources(points)

    def matrix(self, model: Reals) -> Sparse:
        pattern, entries = self._linear_form
        density = self._resampling @ self._density(model)
        coefficients = np.append(self._resampling @ model / density, 1 / (self._means @ density))
        return sparse.csr_array((entries @ coefficients, pattern.indices, pattern.indptr))

    def derivative(self, model: Reals) -> sparse.coo_array:
        return multiplied_out(self.tensor, self.coefficient_slopes(model))

    @cached_property
    def tensor(self) -> sparse.coo_array:
        """T, in the order of A's entries."""
        pattern, entries = self._linear_form
        rows, columns = (axis.repeat(np.diff(entries.indptr)) for axis in pattern.tocoo().coords)
        shape = *pattern.shape, entries.shape[1]
        return sparse.coo_array((entries.data, (rows, columns, entries.indices)), shape)

    def coefficient_slopes(self, model: Reals) -> Sparse:
        """∂θ/∂m."""
        diagonal, own_density = sparse.diags_array, self._density(model)
        # ρ ∝ v^¼ ∝ m^−⅛ in rock.
        own_slopes = np.where(self.water.ravel(), 0, -_EXPONENT / 2 * own_density / model)
        density, slopes = self._resampling @ own_density, self._resampling @ diagonal(own_slopes)
        on_nodes = diagonal(1 / density) @ self._resampling
        on_nodes -= diagonal(self._resampling @ model / density**2) @ slopes
        on_edges = diagonal(-1 / (self._means @ density) ** 2) @ (self._means @ slopes)
        return sparse.vstack([on_nodes, on_edges], format="csr")

    def _density(self, model: Reals) -> Reals:
        """In the unit of `inner`: its lowest density."""
        assert self.inner.density is not None
        return gardner_density(1e3 / np.sqrt(model), self.water.ravel()) / self.inner.density.min()

    @cached_property
    def _resampling(self) -> Sparse:
        return resampling(self.grid, self.inner.grid, self.air)

    @cached_property
    def _means(self) -> Sparse:
        """From the nodes' densities to the edges'."""
        axes = range(len(self.grid.shape))
        return sparse.vstack([self.inner.edge_means(axis) for axis in axes], format="csr")

    @cached_property
    def _linear_form(self) -> tuple[Sparse, Sparse]:
        """A's pattern, and the matrix that takes θ to its entries."""
        pattern, nodes, values = self.inner.mass_terms()
        pairs = np.arange(0, nodes.size + 1, 2)
        shape = pattern.nnz, self.inner.grid.size
        parts = [sparse.csr_array((values.ravel(), nodes.ravel(), pairs), shape)]
        numbers = sparse.csr_array((np.arange(pattern.nnz), pattern.indices, pattern.indptr))
        for axis in range(len(self.grid.shape)):
            parts.append(-_stiffness_entries(numbers, *self.inner.flux_operators(axis)))
        entries = self.inner.under_surface(pattern, sparse.hstack(parts, format="csr"))
        entries.sum_duplicates()
        return pattern, entries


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
