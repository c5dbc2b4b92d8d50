"""How sources and receivers touch the compact scheme's unknowns."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Flags, Reals, Sparse
from distwri.physics.grid import Grid, separable_sampling
from distwri.physics.immersed import ImmersedSurface
from distwri.physics.layered_taps import REACH, layered_taps, nodes_around
from distwri.physics.padding import PaddedAxis, sinc_taps

_JUMP = 1.15  # the ratio of two neighbours' densities, past which a sinc is over 1% off
_STEP = 0.05  # cells, for a slope at the surface


@dataclass(frozen=True, eq=False)
class Stations:
    """`along` is the axis of a geophone or a force; None stands for pressure."""

    grid: Grid
    axes: tuple[PaddedAxis, ...]
    buoyancy: Reals  # on the user's nodes
    surface: ImmersedSurface | None
    velocity_factor: complex  # from b ∂p to the particle velocity

    def receivers(self, points: Reals, along: int | None) -> Sparse:
        """Rows that give p, or else b ∂p along the axis."""
        rows = self._sampling(points, along, spread=False)
        return rows if along is None else sparse.diags_array(self.buoyancy_at(points)) @ rows

    def sources(self, points: Reals, along: int | None) -> Sparse:
        """Unit sources whatever the density there. A is about B(∇² + k²), so they need B too."""
        strengths = -self.buoyancy_at(points) / self.grid.cell_volume
        return self._sampling(points, along, spread=True).T @ sparse.diags_array(strengths)

    def buoyancy_at(self, points: Reals) -> Reals:
        """Beside a jump, that of the station's own side."""
        smooth = self.grid.interpolation(points) @ self.buoyancy.ravel()
        own = self._buoyancy_around(self.grid.in_cells(points), 0)[:, REACH]
        return np.where(self._beside_jumps(points), own, smooth)

    def _sampling(self, points: Reals, along: int | None, spread: bool) -> Sparse:
        """Each station takes the simplest taps that hold where it stands."""
        shallow = (
            np.zeros(len(points), bool) if self.surface is None else self.surface.is_near(points)
        )
        layered = ~shallow & (self._beside_jumps(points) | (along is not None))
        kinds = (
            (shallow, self._at_surface),
            (layered, self._in_layers),
            (~shallow & ~layered, self._by_sinc),
        )
        parts = [taps(points[chosen], along, spread) for chosen, taps in kinds if chosen.any()]
        order = np.concatenate([np.flatnonzero(chosen) for chosen, _ in kinds])
        return sparse.vstack(parts, format="csr")[np.argsort(order)]

    def _by_sinc(self, points: Reals, along: int | None, spread: bool) -> Sparse:
        rows = self._separable([sinc_taps(cells) for cells in self.grid.in_cells(points).T])
        if not spread:
            return rows
        used = np.unique(rows.indices)
        return rows[:, used] @ self._mass_rows(used)

    def _in_layers(self, points: Reals, along: int | None, spread: bool) -> Sparse:
        cells, taps = self.grid.in_cells(points), []
        for number, axis in enumerate(self.axes):
            densities, slope = 1 / self._buoyancy_around(cells, number), number == along
            beta = axis.off_diagonal_mass if spread else 0.0
            weights = layered_taps(cells[:, number], densities, slope, beta)
            taps.append((nodes_around(cells[:, number]), weights / (axis.spacing if slope else 1)))
        return self._separable(taps)

    def _at_surface(self, points: Reals, along: int | None, spread: bool) -> Sparse:
        assert self.surface is not None
        stencils = []
        for number, axis in enumerate(self.axes):
            beta = axis.off_diagonal_mass
            shifts, factors = ([-1, 0, 1], [beta, 1 - 2 * beta, beta]) if spread else ([0], [1])
            if number == along:
                difference = np.array([-1, 1]) / (2 * _STEP * axis.spacing)
                stencils.append(
                    (np.add.outer(shifts, [-_STEP, _STEP]), np.outer(factors, difference))
                )
            else:
                stencils.append((np.array(shifts), np.array(factors)))
        places = np.meshgrid(*(own.ravel() for own, _ in stencils), indexing="ij")
        products = reduce(np.multiply.outer, (own.ravel() for _, own in stencils))
        offsets = np.stack(places, axis=-1).reshape(-1, len(self.axes))
        return self.surface.sampling(points, offsets, products.ravel())

    def _separable(self, taps: list[tuple[Array, Reals]]) -> Sparse:
        """From each axis's nodes and weights."""
        placed = [axis.placed(*own) for axis, own in zip(self.axes, taps, strict=True)]
        return separable_sampling(self._shape, [p[0] for p in placed], [p[1] for p in placed])

    def _mass_rows(self, unknowns: Array) -> Sparse:
        """Some rows of B, without the memory that all of it takes."""
        places, nodes, weights = np.unravel_index(unknowns, self._shape), [], []
        for axis, place in zip(self.axes, places, strict=True):
            mass, around = axis.operators().mass, place[:, None] + np.arange(-1, 2)
            nodes.append(around.clip(0, mass.shape[0] - 1))
            inside = nodes[-1] == around
            weights.append(np.where(inside, mass[nodes[-1], place[:, None]].toarray(), 0))
        return separable_sampling(self._shape, nodes, weights)

    def _buoyancy_around(self, cells: Reals, axis: int) -> Reals:
        """At `nodes_around`, on the line along an axis through each station's nearest node."""
        index = list(np.rint(cells).astype(int).T[..., None])
        index[axis] = nodes_around(cells[:, axis])
        if not self.axes[0].before.cells:  # a level free surface is a mirror
            index[0] = abs(index[0])
        inside = (own.clip(0, count - 1) for own, count in zip(index, self.grid.shape, strict=True))
        return self.buoyancy[tuple(inside)]

    def _beside_jumps(self, points: Reals) -> Flags:
        cells = self.grid.in_cells(points)
        lines = [np.log(self._buoyancy_around(cells, axis)) for axis in range(len(self.axes))]
        return abs(np.diff(lines, axis=-1)).max(axis=(0, 2)) > np.log(_JUMP)

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(len(axis.positions) for axis in self.axes)
