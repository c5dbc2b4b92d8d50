"""Rows of elements that follow the ground, and level out towards the model's last row.

A column's nominal depth t runs from 0 at the ground to the greatest thickness of the model, so it
is the true depth where the ground is highest, and is squeezed elsewhere.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.physics.apertures import Aperture, Nodes, part_of
from distwri.physics.elements.axis import Axis
from distwri.physics.elements.rules import LOBATTO, Rule
from distwri.physics.grid import Grid, separable_sampling
from distwri.physics.surface import Surface, continuation

_FIRST_ROW = 0.5  # of an element's width: a surface wave changes fastest just under the ground
_GROWTH = 1.5  # from one row to the next, at most
_SAMPLES = 8  # across a cell, for the ground's mean level there


@dataclass(frozen=True, eq=False)
class Ground:
    """The top of a 2-D model: a surface, or else its first row."""

    grid: Grid
    surface: Surface | None = None
    highest: float | None = None  # the z of the whole line's highest ground, if this is a part

    @property
    def bottom(self) -> float:
        return float(self.grid.coordinates()["z"][-1])

    @cached_property
    def levels(self) -> Reals:
        """Its z at each of the grid's columns."""
        return self.level_at(self.grid.coordinates()["x"])

    @property
    def thickness(self) -> float:
        return self.bottom - (float(self.levels.min()) if self.highest is None else self.highest)

    def level_at(self, places: Reals) -> Reals:
        """It is level beyond the grid."""
        if self.surface is None:
            return np.full(np.shape(places), self.grid.origin[0])
        first, last = self.grid.coordinates()["x"][[0, -1]]
        return self.surface.depth_at(np.clip(places, first, last)[..., None])

    def squeeze(self, levels: Reals) -> Reals:
        """True over nominal depth, under ground at these levels."""
        return (self.bottom - levels) / self.thickness

    def flattening(self) -> Sparse:
        """From a flat model to one of the same shape, whose rows follow the ground.

        Each node is shared between two of its nodes, whose weights sum to one.
        """
        grid = self.grid
        rows = (
            np.arange(grid.shape[0])[:, None] - (self.levels - self.levels.min()) / grid.spacing[0]
        )
        return self._at_rows(rows).T

    def jumps(self) -> Sparse:
        """Between neighbouring nodes: downwards, and then sideways along the ground."""
        plain, (rows, columns) = self.grid.differences().sign(), self.grid.shape
        rise = np.diff(self.levels, prepend=self.levels[0]) / self.grid.spacing[0]
        beside = self._at_rows(np.arange(rows)[:, None] + rise)
        sideways = plain[(rows - 1) * columns :]
        ahead, behind = sideways.maximum(0), sideways.minimum(0)
        return sparse.vstack([plain[: (rows - 1) * columns], ahead @ beside + behind], format="csr")

    def _at_rows(self, places: Reals) -> Sparse:
        """Each column's values at these fractional rows."""
        return self._by_column(interval_means(places.ravel(), places.ravel(), self.grid.shape[0]))

    def row_means(self, cells: Reals) -> Sparse:
        """From a flat model to its means between these nominal depths, in each of its columns."""
        grid, nominal = self.grid, cells.clip(0, self.thickness)
        depths = self.levels + nominal[:, None] * self.squeeze(self.levels)
        places = (depths - grid.origin[0]) / grid.spacing[0]
        means = interval_means(places[:-1].ravel(), places[1:].ravel(), grid.shape[0])
        matrix = self._by_column(means)
        return matrix if self.surface is None else matrix @ continuation(self.surface.air(grid))

    def _by_column(self, taps: Sparse) -> Sparse:
        """Turn weights on rows, for each column in turn, into weights on the nodes."""
        grid, taps = self.grid, taps.tocoo()
        nodes = taps.col * grid.shape[1] + taps.row % grid.shape[1]
        return sparse.csr_array((taps.data, (taps.row, nodes)), (taps.shape[0], grid.size))


@dataclass(frozen=True, eq=False)
class Mesh:
    ground: Ground
    down: Axis  # in nominal depth
    across: Axis

    @classmethod
    def fitted(
        cls,
        ground: Ground,
        width: float,
        height: Callable[[float, float], float],
        free: tuple[bool, bool],
        absorbing: int,
        fastest_length: float,
    ) -> "Mesh":
        """`height` gives the most that an element may have between two nominal depths, and `free`
        says whether the top and the bottom are free surfaces."""
        first, last = ground.grid.coordinates()["x"][[0, -1]]
        columns = np.linspace(first, last, math.ceil((last - first) / width - 1e-9) + 1)
        rows = _row_edges(ground.thickness, height, _FIRST_ROW * width, free)
        layers = (0 if free[0] else absorbing), (0 if free[1] else absorbing)
        across = Axis(columns, (absorbing, absorbing), fastest_length)
        return cls(ground, Axis(rows, layers, fastest_length), across)

    def cropped(self, aperture: Aperture) -> tuple["Mesh", Nodes]:
        """The elements that cover it, and the box of the model's nodes that they need."""
        ground, edges = self.ground, self.across.inner_edges
        corners = Grid((3, len(edges)), (1.0, edges[1] - edges[0]), (0.0, edges[0]))
        across = replace(self.across, inner_edges=edges[aperture.nodes_of(corners)[1]])
        box = aperture.widened(2 * corners.spacing[1]).nodes_of(ground.grid)
        part = Ground(part_of(ground.grid, box), ground.surface, ground.bottom - ground.thickness)
        return Mesh(part, self.down, across), box

    @property
    def shape(self) -> tuple[int, int]:
        """Of its nodes."""
        return self.down.size, self.across.size

    @cached_property
    def levels(self) -> Reals:
        """The ground's z at each column of nodes. Waves feel only the mean of finer bumps."""
        across, inner = self.across, self.across.inner_edges
        places = np.append(across.positions(LOBATTO.points[:-1]), across.edges[-1])
        # At the model's edge the samples close in, so that the absorbing layers are level.
        room = np.minimum(places - inner[0], inner[-1] - places).clip(0)
        reach = np.minimum(np.diff(across.node_cells(LOBATTO)), 2 * room)
        shifts = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
        samples = (places[:, None] + reach[:, None] * shifts).clip(inner[0], inner[-1])
        return self.ground.level_at(samples).mean(axis=1)

    def geometry(self, rule: Rule) -> tuple[Array, Array]:
        """At the (rows, columns) of all the points: the area that each stands for, and the (2, 2)
        matrices from slopes in the element, down and across, to ∂/∂z and ∂/∂x."""
        down, across, ground = self.down, self.across, self.ground
        level, rise = (across.to_points(rule, slope) @ self.levels for slope in (False, True))
        row = np.arange(down.elements).repeat(len(rule.points))
        inside = ((row >= down.absorbing[0]) & (row < down.elements - down.absorbing[1]))[:, None]
        height = down.stretch(rule).reshape(-1, 1) * np.where(inside, ground.squeeze(level), 1.0)
        tilt = rise * (1 - down.positions(rule.points).reshape(-1, 1) / ground.thickness).clip(0, 1)
        width = across.stretch(rule).ravel() * np.ones(height.shape)
        weights = (np.tile(rule.weights, axis.elements) for axis in (down, across))
        matrices = np.array([[1 / height, 0 * height], [-tilt / (height * width), 1 / width]])
        return np.outer(*weights) * height * width, np.moveaxis(matrices, (0, 1), (2, 3))

    @cached_property
    def node_areas(self) -> Array:
        """(*shape,), which are complex in the absorbing layers."""
        down, across = (axis.to_points(LOBATTO, False) for axis in (self.down, self.across))
        return down.T @ self.geometry(LOBATTO)[0] @ across

    def means(self, rule: Rule | None) -> Sparse:
        """From a flat model to its mean over the cell of each point, or with no rule each node."""
        rows, columns = (
            axis.node_cells(LOBATTO) if rule is None else axis.point_cells(rule)
            for axis in (self.down, self.across)
        )
        grid = self.ground.grid
        places = (columns - grid.origin[1]) / grid.spacing[1]
        sideways = interval_means(places[:-1], places[1:], grid.shape[1])
        each_row = sparse.kron(sparse.eye_array(len(rows) - 1), sideways, format="csr")
        return sparse.csr_array(each_row @ self.ground.row_means(rows))

    def sampling(self, points: Reals, along: int | None = None) -> Sparse:
        """(points, nodes) for the value at rows of (z, x), or for its slope along that axis.

        A station keeps its depth under the true ground, so one on it stands on the mesh's top.
        """
        ground, (depths, places) = self.ground, points.T
        nodes, weights = self.across.taps(places)
        squeeze = ground.squeeze((weights * self.levels[nodes]).sum(axis=1))
        true_level = ground.level_at(places)
        nominal = ((depths - true_level) / ground.squeeze(true_level)).clip(0, ground.thickness)

        def rows(down: bool, across: bool) -> Sparse:
            taps = self.down.taps(nominal, down), self.across.taps(places, across)
            return separable_sampling(self.shape, *map(list, zip(*taps, strict=True)))

        if along is None:
            return rows(False, False)
        downwards = sparse.diags_array(1 / squeeze) @ rows(True, False)
        if along == 0:
            return downwards
        rise = (self.across.taps(places, True)[1] * self.levels[nodes]).sum(axis=1)
        tilt = sparse.diags_array(rise * (1 - nominal / ground.thickness))
        return rows(False, True) - tilt @ downwards


def interval_means(starts: Reals, ends: Reals, count: int) -> Sparse:
    """(intervals, nodes): means of what is linear between nodes, and constant beyond them.

    The ends are in cells from the first node.
    """
    centres, halves = (starts + ends) / 2, np.maximum((ends - starts) / 2, 1e-3)
    # An interval beyond the nodes, however long, needs only the last one.
    starts, ends = (centres - halves).clip(-1, count - 1), (centres + halves).clip(0, count)
    near = np.floor(starts)[:, None] + np.arange(math.ceil((ends - starts).max()) + 2)

    def integral(distances: Reals) -> Reals:
        """Of a node's tent, up to these distances from it."""
        distances = distances.clip(-1, 1)
        return distances - distances * abs(distances) / 2

    weights = integral(ends[:, None] - near) - integral(starts[:, None] - near)
    rows = np.broadcast_to(np.arange(len(near))[:, None], near.shape)
    kept, columns = weights > 0, near.clip(0, count - 1).astype(int)
    weights /= weights.sum(axis=1, keepdims=True)
    return sparse.csr_array((weights[kept], (rows[kept], columns[kept])), (len(near), count))


def _row_edges(
    thickness: float, height: Callable[[float, float], float], first: float, free: tuple[bool, bool]
) -> Reals:
    """Rows grow away from a free surface, as far as the waves there allow."""
    edges, size = [0.0], first if free[0] else math.inf
    while (top := edges[-1]) < thickness * (1 - 1e-9):
        size = min(size, height(top, top))
        size = min(size, height(top, top + size))
        if free[1]:
            size = min(size, max(first, (thickness - top) * (1 - 1 / _GROWTH)))
        edges.append(top + size)
        size *= _GROWTH
    return np.array(edges) * thickness / edges[-1]
