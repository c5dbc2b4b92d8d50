"""A free surface between the nodes of the compact scheme, as an immersed boundary.

The pressure is odd about the surface, so near it a node's value is in proportion to its burial φ.
Where the stencil of a node i in the ground reaches a node g in the air, u(g) = u(i) φ(g)/φ(i).
That moves the entry onto the diagonal. It also drops the link's stiffness against change along the
surface, so that goes to a link between two nodes in the ground. The matrix keeps its pattern and
its symmetry, and is still linear in the model. An air node keeps its diagonal alone, and is zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from distwri.arrays import Array, Flags, Reals, Sparse, batches
from distwri.physics.grid import Grid
from distwri.physics.padding import PaddedAxis
from distwri.physics.surface import Surface

FOLDING_REACH = 2  # nodes from an entry, within which the links that fold onto it lie

_LEAST_BURIAL = 0.1  # cells; a shallower node is no unknown, or its diagonal would be huge
_DEPTH_BONUS = 0.1  # cells along the surface that a stand-in may be off, for each one deeper
_SHORTEST_LINK = 0.5  # cells along the surface, so that no link is made very stiff
_REACH = 4  # nodes to each side of a station, among which its taps are chosen
_TAPS = {2: 32, 3: 96}  # the nearest of those in the ground
_CORRELATION = 2.0  # cells, over which the field is taken to be smooth
_NOISE = 1e-5  # of its variance: the scheme's own error from node to node
_BATCH = 256  # stations


@dataclass(frozen=True, eq=False)
class ImmersedSurface:
    """Positions are in cells from the user's first node."""

    surface: Surface
    grid: Grid
    axes: tuple[PaddedAxis, ...]

    @cached_property
    def _levels(self) -> Reals:
        """The surface's position on the first axis, over each of the user's columns."""
        return (self.surface.cell_means(self.grid) - self.grid.origin[0]) / self.grid.spacing[0]

    def _burial(self, cells: Reals) -> Reals:
        """Of (..., axes) positions. The surface is level through the absorbing layers."""
        across = np.moveaxis(cells[..., 1:], -1, 0).astype(float)
        return cells[..., 0] - ndimage.map_coordinates(
            self._levels, across, order=1, mode="nearest"
        )

    def folding(self, pattern: Sparse) -> Sparse:
        """The matrix that takes the entries of A without a surface, in `pattern`, to those with."""
        positions = np.meshgrid(*(axis.positions for axis in self.axes), indexing="ij")
        cells = np.stack(positions, axis=-1).reshape(-1, len(self.axes))
        burial, (rows, columns) = self._burial(cells), pattern.tocoo().coords
        ground, diagonal = burial > _LEAST_BURIAL, np.flatnonzero(rows == columns)
        kept = np.flatnonzero((ground[rows] & ground[columns]) | (rows == columns))
        cut = np.flatnonzero(ground[rows] & ~ground[columns])
        if not len(cut):  # as in a worker's part of the grid that lies deep down
            return sparse.csr_array((np.ones(len(kept)), (kept, kept)), (len(rows), len(rows)))
        own, air = rows[cut], columns[cut]
        other, share = self._stand_ins(cells[own], cells[air])

        numbers = sparse.csr_array((np.arange(len(rows)), pattern.indices, pattern.indptr))
        link = share * burial[air] / burial[other] / 2  # the mirror image has the other half
        terms = [  # to which entries, from which, and times what
            (kept, kept, np.ones(len(kept))),
            (diagonal[own], cut, burial[air] / burial[own]),
            (numbers[own, other], cut, link),
            (numbers[other, own], cut, link),
            (diagonal[own], cut, -link * burial[other] / burial[own]),
            (diagonal[other], cut, -link * burial[own] / burial[other]),
        ]
        targets, origins, factors = map(np.concatenate, zip(*terms, strict=True))
        return sparse.csr_array((factors, (targets, origins)), (len(rows), len(rows)))

    def _stand_ins(self, own: Array, air: Array) -> tuple[Array, Reals]:
        """For each cut link, a neighbour in the ground that lies as far along the surface.

        Return its unknown, and the share with which a link to it has the cut one's stiffness.
        """
        spacing, normals = np.array(self.grid.spacing), self._normals(own)[:, None]
        nodes = own[:, None] + self._window(1)
        offsets = _along_surface((nodes - own[:, None]) * spacing, normals) / spacing.max()
        wanted = _along_surface((air - own)[:, None] * spacing, normals) / spacing.max()
        scores = np.linalg.norm(offsets - wanted, axis=-1) - _DEPTH_BONUS * self._burial(nodes)
        best = np.arange(len(own)), np.argmin(np.where(self._is_unknown(nodes), scores, np.inf), 1)
        lengths = np.sum(offsets[best] ** 2, axis=-1).clip(_SHORTEST_LINK**2)
        return self._numbers(nodes[best]), np.sum(wanted[:, 0] ** 2, axis=-1) / lengths

    def _window(self, reach: int) -> Array:
        """The offsets of a node's neighbours, itself among them."""
        count = len(self.axes)
        return np.indices([2 * reach + 1] * count).reshape(count, -1).T - reach

    def _is_unknown(self, nodes: Array) -> Flags:
        first, last = np.array([axis.positions[[0, -1]] for axis in self.axes]).T
        inside = ((nodes >= first) & (nodes <= last)).all(axis=-1)
        return inside & (self._burial(nodes) > _LEAST_BURIAL)

    def _numbers(self, nodes: Array) -> Array:
        """The unknowns at (n, axes) nodes."""
        places = nodes - [axis.positions[0] for axis in self.axes]
        return np.ravel_multi_index(tuple(places.T), self._shape)

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(len(axis.positions) for axis in self.axes)

    def is_near(self, points: Reals) -> Flags:
        """Flag the stations whose usual taps would reach into the air."""
        window = 2 * _REACH + 1
        lowest = ndimage.maximum_filter(self._levels, window, mode="nearest")
        cells = self.grid.in_cells(points)
        column = np.rint(cells[:, 1:]).astype(int).clip(0, np.array(lowest.shape) - 1)
        return cells[:, 0] - _REACH - 1 < lowest[tuple(column.T)]

    def sampling(self, points: Reals, shifts: Reals, factors: Reals) -> Sparse:
        """One row for each point p, which gives Σ factors · u(p + shifts) from the ground's nodes.

        The weights are those of kriging, for a smooth field that is odd about the surface.
        """
        parts = [
            self._sampling(points[part], shifts, factors) for part in batches(len(points), _BATCH)
        ]
        return sparse.vstack(parts, format="csr")

    def _sampling(self, points: Reals, shifts: Reals, factors: Reals) -> Sparse:
        cells = self._settled(points)
        nodes, usable = self._nearest_ground(cells)
        normals = self._normals(cells)
        known = self._flattened(nodes, cells, normals)
        wanted = self._flattened(cells[:, None] + shifts, cells, normals)
        both = usable[:, :, None] & usable[:, None]
        system = np.where(both, _covariance(known, known), 0) + _NOISE * np.eye(nodes.shape[1])
        targets = np.where(usable, _covariance(known, wanted) @ factors, 0)
        weights = np.linalg.solve(system, targets[..., None])[..., 0]

        entries = np.nonzero(usable)[0], self._numbers(nodes[usable])
        return sparse.csr_array((weights[usable], entries), (len(points), np.prod(self._shape)))

    def _settled(self, points: Reals) -> Reals:
        """Move stations with the surface as the grid smooths it, so that they keep their burial."""
        cells = self.grid.in_cells(points)
        burial = (self.surface.burial(points) / self.grid.spacing[0]).clip(0)
        cells[:, 0] += (burial - self._burial(cells)) * (1 - burial / _REACH).clip(0)
        return cells

    def _nearest_ground(self, cells: Reals) -> tuple[Array, Flags]:
        """(stations, taps, axes) nodes, and which of them are unknowns in the ground."""
        nodes = np.rint(cells).astype(int)[:, None] + self._window(_REACH)
        usable = self._is_unknown(nodes)
        distances = np.where(usable, np.linalg.norm(nodes - cells[:, None], axis=-1), np.inf)
        chosen = np.argsort(distances, axis=1, kind="stable")[:, : _TAPS[len(self.axes)]]
        rows = np.arange(len(cells))[:, None]
        return nodes[rows, chosen], usable[rows, chosen]

    def _normals(self, cells: Reals) -> Reals:
        """(stations, axes) unit vectors into the ground, from the slope over two cells."""
        steps = np.eye(len(self.axes))
        rises = [self._burial(cells + step) - self._burial(cells - step) for step in steps]
        slopes = np.column_stack(rises) / self.grid.spacing
        return slopes / np.linalg.norm(slopes, axis=1, keepdims=True)

    def _flattened(self, places: Reals, cells: Reals, normals: Reals) -> Reals:
        """(stations, n, 1 + axes): the distance below the surface, and the offset along it."""
        spacing = np.array(self.grid.spacing)
        normals = normals[:, None]
        along = _along_surface((places - cells[:, None]) * spacing, normals)
        below = self._burial(places)[..., None] * spacing[0] * normals[..., :1]
        return np.concatenate([below, along], axis=-1) / (_CORRELATION * spacing.max())


def _along_surface(offsets: Reals, normals: Reals) -> Reals:
    return offsets - normals * np.sum(offsets * normals, axis=-1, keepdims=True)


def _covariance(first: Reals, second: Reals) -> Reals:
    """A Gaussian less its mirror image, between two sets of flattened positions."""
    first, second = first[:, :, None], second[:, None]
    along = np.sum((first[..., 1:] - second[..., 1:]) ** 2, axis=-1)
    direct, mirrored = (first[..., 0] - second[..., 0]) ** 2, (first[..., 0] + second[..., 0]) ** 2
    return np.exp(-(along + direct) / 2) - np.exp(-(along + mirrored) / 2)
