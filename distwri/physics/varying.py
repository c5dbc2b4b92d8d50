"""The compact scheme after a chain of maps: onto a grid of its own, and to density and loss."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Flags, Reals, Sparse
from distwri.physics.apertures import Aperture, Cropped, numbers_in, part_of
from distwri.physics.compact import Compact
from distwri.physics.derivative import Chained, Derivative
from distwri.physics.grid import Grid
from distwri.physics.maps import Affine, Map
from distwri.physics.paths import Path, Paths
from distwri.physics.resampling import resampling
from distwri.physics.stations import Stations
from distwri.physics.stencil import Stencil, StencilDerivative
from distwri.solvers.shared.dissection import Window
from distwri.solvers.sparsity import Sparsity


@dataclass(frozen=True, eq=False)
class Varying(Chained):
    """A is linear in the coefficients θ of the compact scheme, which follow from the model.

    θ begins with the corrected slowness over ρ, times (1 + κ/Q)², on each of the inner grid's
    nodes. Then comes 1/ρ on each edge. `inner` has the start's density, which sets the strength of
    a unit source.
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
        return self.inner.sparsity

    @property
    def stations(self) -> Stations:
        return self.inner.stations

    def within(self, window: Window) -> "Varying":
        return replace(self, inner=self.inner.within(window))

    def cropped(self, aperture: Aperture) -> Cropped:
        inner = self.inner.in_box(aperture.nodes_of(self.inner.grid))
        if self.inner.grid != self.grid:  # the means on its outer nodes reach further
            aperture = aperture.widened(3 * max(inner.grid.spacing))
        box = aperture.nodes_of(self.grid)
        nodes = numbers_in(self.grid, box)
        own = replace(
            self,
            inner=inner,
            grid=part_of(self.grid, box),
            air=None if self.air is None else self.air[box],
            slowness=self.slowness.at(nodes),
            loss=self.loss and self.loss.at(nodes),
            density=self.density and self.density.at(nodes),
        )
        return Cropped(own, self.grid.shape, box)

    def receivers(self, points: Reals) -> Sparse:
        return self.inner.receivers(points)

    def sources(self, points: Reals) -> Sparse:
        return self.inner.sources(points)

    def matrix(self, model: Reals) -> Sparse:
        return self._stencil.matrix(self.coefficients(model))

    def coefficients(self, model: Reals) -> Array:
        density = self._density(model)
        masses, edges = self._slowness(model) / density, 1 / (self._means @ density)
        return np.append(masses * self._lengthening(model) ** 2, edges)

    def derivative_with(self, slopes: Sparse) -> Derivative:
        return StencilDerivative(self._stencil, slopes)

    def derivative_at(self, model: Reals) -> Derivative:
        return StencilDerivative(self._stencil, self._paths(model))

    def coefficient_slopes(self, model: Reals) -> Sparse:
        return self._paths(model).written_out

    def _paths(self, model: Reals) -> Paths:
        onto, correction, density = self._resampling, self.inner.correction, self._density(model)
        slowness, lengthening = onto @ self.slowness(model), self._lengthening(model)
        masses, squared = correction(slowness) / density, lengthening[None] ** 2
        by_slowness = squared * (correction.slopes(slowness) / density)
        paths = [Path(0, by_slowness, (onto, self.slowness.slopes(model)))]
        if self.density:
            of_density, by_edges = self._density_slopes(model), -1 / (self._means @ density) ** 2
            paths.append(Path(0, squared * (-masses / density), of_density))
            paths.append(Path(len(density), by_edges[None], (self._means, *of_density)))
        if self.loss:
            by_loss = 2 * self.inner.loss_factor * masses * lengthening
            paths.append(Path(0, by_loss[None], (onto, self.loss.slopes(model))))
        return Paths(len(density) + self._means.shape[0], paths)

    def _slowness(self, model: Reals) -> Reals:
        return self.inner.correction(self._resampling @ self.slowness(model))

    def _density_slopes(self, model: Reals) -> tuple[Sparse, Sparse]:
        """As two factors."""
        assert self.density is not None
        return self._resampling, self.density.slopes(model) / self.inner.density_unit

    def _density(self, model: Reals) -> Reals:
        if self.density:
            return self._resampling @ self.density(model) / self.inner.density_unit
        if self.inner.density is None:
            return np.ones(self.inner.grid.size)
        return self.inner.density.ravel() / self.inner.density_unit

    def _lengthening(self, model: Reals) -> Array:
        """1 + κ/Q, the factor on the slowness."""
        if self.loss:
            return 1 + self.inner.loss_factor * (self._resampling @ self.loss(model))
        if self.inner.quality is None:
            return np.ones(self.inner.grid.size)
        return 1 + self.inner.loss_factor / self.inner.quality.ravel()

    @cached_property
    def _resampling(self) -> Sparse:
        return sparse.csr_array(resampling(self.grid, self.inner.grid, self.air))

    @cached_property
    def _means(self) -> Sparse:
        """From the nodes' densities to the edges'."""
        axes = range(len(self.grid.shape))
        return sparse.vstack([self.inner.edge_means(axis) for axis in axes], format="csr")

    @cached_property
    def _stencil(self) -> Stencil:
        return Stencil(self.inner)
