"""The default Helmholtz scheme: nine points in 2-D, 27 in 3-D, accurate at six a wavelength."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, sparse_tensor
from distwri.physics.apertures import Nodes, part_of
from distwri.physics.dispersion import NO_CORRECTION, Correction, balanced_betas
from distwri.physics.grid import Grid, kronecker
from distwri.physics.immersed import FOLDING_REACH, ImmersedSurface
from distwri.physics.maps import loss_factor
from distwri.physics.padding import Layer, PaddedAxis, sinc_taps
from distwri.physics.stations import Stations
from distwri.physics.surface import Surface
from distwri.solvers.shared.dissection import Window
from distwri.solvers.sparsity import Sparsity

# β = 1/12 + (kh)²/240 cancels dispersion along an axis; this share of it balances all directions.
_DISPERSION_TUNING = 0.85 / 240
_SAMPLED_STATIONS = 200
_ON_A_NODE = 1e-9  # cells
_CELLS_OF_AIR = 2  # above the highest ground, so that every stencil there has its air nodes
_LAYER_CELLS, _LAYER_CELLS_3D = 10, 5  # thinner in 3-D, where each cell is costly
_CELLS_PER_E_FOLD = 2  # more, for each factor e by which 1/kh passes one


@dataclass(frozen=True, eq=False)
class Compact:
    """A = ½ω²(B diag(c m) + diag(c m) B) − S, with m in s²/km².

    B is the product of the axes' mass matrices [β, 1 − 2β, β], and S sums each axis's stiffness
    times the other axes' masses. With buoyancy b = 1/ρ in S, and c = b (1 + κ/Q)², this is
    ∇·(b∇u) + ω² c m u. It is complex symmetric and linear in m. Laplace damping by
    exp(−σt) makes ω the complex ω + iσ.
    """

    grid: Grid
    frequency: float  # Hz
    axes: tuple[PaddedAxis, ...]
    density: Reals | None = None
    quality: Reals | None = None
    damping: float = 0.0  # σ, in 1/s
    surface: Surface | None = None
    reference_frequency: float | None = None  # Hz; without one, loss brings no dispersion
    correction: Correction = NO_CORRECTION  # which whoever passes a model must apply to it
    window: Window | None = None
    density_unit: float = 1.0  # the lowest of the whole grid
    depth_reach: int = 1  # nodes up and down, for a stencil that adds terms of its own

    @classmethod
    def tuned(
        cls,
        grid: Grid,
        frequency: float,
        velocity: Reals,
        stations: Reals,
        absorbing_cells: int | None = None,
        free_surface: bool = False,
        density: Reals | None = None,
        quality: Reals | None = None,
        damping: float = 0.0,
        surface: Surface | None = None,
        directional: bool = False,
        reference_frequency: float | None = None,
        local: bool = False,
    ) -> "Compact":
        """Fit the layers and β to a model in m/s, and leave room for the stations' taps.

        Those are wider for `directional` stations: geophones and forces. A `local` stencil comes
        with a correction for each node's own wavelength.
        """
        omega, axes, spacing = 2 * np.pi * frequency, [], np.array(grid.spacing)
        if local:
            betas = balanced_betas(omega * spacing / velocity.min())
            correction = Correction.fitted(frequency, spacing, betas)
        else:
            typical = np.mean(velocity**-4.0) ** -0.25  # dispersion is worst where waves are slow
            betas = 1 / 12 + _DISPERSION_TUNING * (omega * spacing / typical) ** 2
            correction = NO_CORRECTION
        for axis, (nodes, step) in enumerate(zip(grid.shape, grid.spacing, strict=True)):
            taps, weights = sinc_taps(_outermost((stations[:, axis] - grid.origin[axis]) / step))
            used = taps if directional or surface is not None else taps[weights != 0]
            layers = []
            for end, overhang in ((0, -used.min()), (-1, used.max() - nodes + 1)):
                phase = omega * step / velocity.take(end, axis).max()
                cells = absorbing_cells or _usual_cells(len(grid.shape), phase)
                plain = max(int(overhang), 0)
                wall = -plain - cells if end == 0 else nodes - 1 + plain + cells
                cosine = _shallowest_cosine(stations, axis, grid.origin[axis] + step * wall)
                may_grow = absorbing_cells is None and len(grid.shape) < 3
                layers.append(Layer.fitted(plain, cells, phase, cosine, may_grow))
            before, after = layers
            if surface is not None and axis == 0:
                above = (grid.origin[0] - surface.cell_means(grid).min()) / step
                before = Layer(plain_cells=_CELLS_OF_AIR + max(math.ceil(above), 0))
            elif free_surface and axis == 0:
                before = Layer()
            axes.append(PaddedAxis(nodes, step, before, after, float(betas[axis])))
        return cls(
            grid, frequency, tuple(axes), density, quality, damping, surface, reference_frequency,
            correction, density_unit=1.0 if density is None else float(density.min()),
        )  # fmt: skip

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the unknowns."""
        return tuple(len(axis.positions) for axis in self.axes)

    @property
    def sparsity(self) -> Sparsity:
        halo = 0 if self.surface is None else FOLDING_REACH
        entries = (2 * self.depth_reach + 1) * 3 ** (len(self.axes) - 1)
        return Sparsity(self.shape, entries, on_grid=True, halo=halo, depth_reach=self.depth_reach)

    def within(self, window: Window) -> "Compact":
        """The window's share of the matrix, built without the rest."""
        parts = zip(self.axes, window.ranges, strict=True)
        return replace(self, axes=tuple(replace(a, part=part) for a, part in parts), window=window)

    def in_box(self, box: Nodes) -> "Compact":
        """On some of the grid's nodes, with the same layers beyond them."""
        grid = part_of(self.grid, box)
        axes = (replace(axis, nodes=n) for axis, n in zip(self.axes, grid.shape, strict=True))
        density, quality = (None if a is None else a[box] for a in (self.density, self.quality))
        return replace(self, grid=grid, axes=tuple(axes), density=density, quality=quality)

    @cached_property
    def stations(self) -> Stations:
        factor = 1 / (1j * self._omega * self.density_unit)
        return Stations(self.grid, self.axes, self._buoyancy, self._immersed, factor)

    def receivers(self, points: Reals) -> Sparse:
        return self.stations.receivers(points, None)

    def sources(self, points: Reals) -> Sparse:
        return self.stations.sources(points, None)

    def matrix(self, model: Reals) -> Sparse:
        _, masses, stiffness = self._operators
        values = masses @ model - stiffness.data
        return sparse.csr_array((values, stiffness.indices, stiffness.indptr))

    @property
    def tensor(self) -> sparse.coo_array:
        """The derivative, which is the same at every model."""
        return self._operators[0]

    def derivative(self, model: Reals) -> sparse.coo_array:
        return self.tensor

    def second_derivative(self, model: Reals, direction: Reals) -> sparse.coo_array:
        return sparse.coo_array(self.tensor.shape)

    @property
    def loss_factor(self) -> complex:
        return loss_factor(self._omega, self.reference_frequency)

    @property
    def mass_factor(self) -> complex:
        return 0.5e-6 * self._omega**2  # 10⁻⁶ turns m into s²/m²

    @property
    def phase_of_damping(self) -> complex:
        """ω² over its size."""
        return self._omega**2 / abs(self._omega) ** 2

    @property
    def _omega(self) -> complex:
        return 2 * np.pi * self.frequency + 1j * self.damping

    @property
    def _buoyancy(self) -> Reals:
        if self.density is None:
            return np.ones(self.grid.shape)
        return self.density_unit / self.density

    def _mass_terms(self) -> tuple[Sparse, Array, Array]:
        """Return B, whose pattern is A's; each entry's two nodes, and factors on their b m."""
        mass = kronecker([axis.operators().mass for axis in self.axes])
        mass.sort_indices()
        if 2 * mass.nnz < np.iinfo(np.int32).max:  # the derivative's indices take this type too
            mass.indices, mass.indptr = mass.indices.astype(np.int32), mass.indptr.astype(np.int32)
        rows, columns = mass.tocoo().coords
        numbers = np.arange(self.grid.size, dtype=rows.dtype).reshape(self.grid.shape)
        nearest = numbers[np.ix_(*(axis.nearest_nodes[1:-1] for axis in self.axes))].ravel()
        nodes = np.column_stack([nearest[rows], nearest[columns]])
        factors = self.mass_factor * mass.data[:, None]
        if self.quality is None:
            return mass, nodes, factors.repeat(2, axis=1)
        return mass, nodes, factors * ((1 + self.loss_factor / self.quality.ravel()) ** 2)[nodes]

    def _flux_operators(self, along: int) -> tuple[Sparse, Sparse]:
        """Return D, from the unknowns to the edges along one axis, and X, among those edges.

        That axis's part of S is Dᵀ ½(X diag(b) + diag(b) X) D, with the edges' buoyancies b.
        """
        differences, stretch, _ = self.axes[along].operators()
        slopes = [sparse.eye_array(count) for count in self.shape]
        across = [axis.operators().mass for axis in self.axes]
        slopes[along] = differences
        across[along] = sparse.diags_array(1 / (stretch * self.axes[along].spacing ** 2))
        return kronecker(slopes), kronecker(across)

    def _stiffness_entries(self, pattern: Sparse) -> Array:
        """Those of S, in the order of B's."""
        stiffness = reduce(add, map(self._stiffness, range(len(self.axes))))
        return self.finished(pattern, stiffness[pattern.tocoo().coords])

    def edge_means(self, along: int) -> Sparse:
        """From nodes to edges. Flux is continuous, so an edge takes its ends' mean density."""
        factors = []
        for number, axis in enumerate(self.axes):
            nearest = sparse.eye_array(axis.nodes, format="csr")[axis.nearest_nodes]
            factors.append((nearest[:-1] + nearest[1:]) / 2 if number == along else nearest[1:-1])
        return kronecker(factors)

    def finished(self, pattern: Sparse, entries: Any) -> Any:
        """Apply any surface and window to an array or matrix with a row for each entry."""
        if self._immersed is not None:
            entries = self._immersed.folding(pattern) @ entries
        if self.window is not None:
            counted = self.window.counts(*pattern.tocoo().coords)
            entries = sparse.diags_array(counted.astype(float), format="csr") @ entries
        return entries

    @cached_property
    def _immersed(self) -> ImmersedSurface | None:
        return None if self.surface is None else ImmersedSurface(self.surface, self.grid, self.axes)

    @cached_property
    def _operators(self) -> tuple[sparse.coo_array, Sparse, Sparse]:
        """The derivative; the same as a matrix from m to A's entries; and S. All in A's order."""
        pattern, nodes, factors = self._mass_terms()
        rows, columns = pattern.tocoo().coords
        values = self._stiffness_entries(pattern)
        stiffness = sparse.csr_array((values, pattern.indices, pattern.indptr))
        factors *= self._buoyancy.ravel()[nodes]
        pairs = np.arange(0, nodes.size + 1, 2, dtype=nodes.dtype)
        masses = sparse.csr_array(
            (factors.ravel(), nodes.ravel(), pairs), (len(rows), self.grid.size)
        )
        masses = self.finished(pattern, masses)
        counts = np.diff(masses.indptr)
        places = rows.repeat(counts), columns.repeat(counts), masses.indices
        derivative = sparse_tensor(masses.data, places, (*pattern.shape, self.grid.size))
        return derivative, masses, stiffness

    def _stiffness(self, along: int) -> Sparse:
        slopes, across = self._flux_operators(along)
        buoyancy = sparse.diags_array(1 / (self.edge_means(along) @ (1 / self._buoyancy.ravel())))
        return slopes.T @ ((across @ buoyancy + buoyancy @ across) / 2) @ slopes


def _outermost(cells: Reals) -> Reals:
    """Those whose taps reach farthest. A station on a node has only that one."""
    between = cells[abs(cells - np.rint(cells)) > _ON_A_NODE]
    return np.array([end(own) for own in (cells, between) if len(own) for end in (np.min, np.max)])


def _shallowest_cosine(stations: Reals, axis: int, wall: float) -> float:
    """The cosine of the most grazing angle at which an echo between stations meets a wall."""
    extremes = np.append(stations.argmin(axis=0), stations.argmax(axis=0))
    some = np.vstack([stations[:: len(stations) // _SAMPLED_STATIONS + 1], stations[extremes]])
    images = some.copy()
    images[:, axis] = 2 * wall - some[:, axis]
    paths = some[:, None] - images
    return float(np.min(np.abs(paths[..., axis]) / np.linalg.norm(paths, axis=-1)))


def _usual_cells(axes: int, phase_per_cell: float) -> int:
    """An absorbing layer's thickness, which grows where waves are long beside a cell."""
    cells = _LAYER_CELLS_3D if axes == 3 else _LAYER_CELLS
    return cells + round(_CELLS_PER_E_FOLD * math.log(max(1 / phase_per_cell, 1.0)))
