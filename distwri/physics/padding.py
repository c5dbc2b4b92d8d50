"""One axis of the compact scheme: absorbing layers outside the user's nodes, and sinc sampling."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from distwri.arrays import Array, Reals, Sparse

_SINC_RADIUS, _KAISER_SHAPE = 4, 6.31
_NEGLIGIBLE_TAP = 1e-9

# Damping is in e-foldings of amplitude, one way through a layer.
_GRAZING_DAMPING, _MOST_DAMPING = 2.0, 20.0  # for the most grazing echo, and head on
_BASE_DAMPING, _USUAL_PER_CELL = 2, 0.3  # a thicker layer takes more without reflecting
_MOST_PER_CELL = 1.5
_PER_ADDED_CELL = 3  # a layer that may grow gains a cell for so much more than the usual
# The stretch grows with a power of the depth into the layer, a higher one for longer waves.
_BASE_POWER, _POWER_PER_E_FOLD = 2.5, 0.25
_STRETCH_DIRECTION = 0.4 + 1j  # the real part damps evanescent waves


class AxisOperators(NamedTuple):
    """The stiffness along an axis is DᵀD/(s h²)."""

    differences: Sparse  # D
    stretch: Array  # s, on each edge
    mass: Sparse


@dataclass(frozen=True)
class Layer:
    """What lies beyond one end of an axis. With no cells at all, that end is a free surface."""

    plain_cells: int = 0  # unstretched, for the sinc taps of stations near the edge
    absorbing_cells: int = 0
    phase_per_cell: float = 1.0  # kh, for the fastest wave along this edge
    damping: float = 0.0  # e-foldings one way, for a wave that meets the layer head on

    @classmethod
    def fitted(
        cls, plain_cells: int, cells: int, phase_per_cell: float, cosine: float, may_grow: bool
    ) -> "Layer":
        """A layer that absorbs a grazing wave too, which is damped less by its angle's `cosine`."""
        needed = min(_GRAZING_DAMPING / cosine, _MOST_DAMPING)
        if may_grow:
            cells += round(max(needed - _usual_damping(cells), 0) / _PER_ADDED_CELL)
        damping = min(max(needed, _usual_damping(cells)), _MOST_PER_CELL * cells)
        return cls(plain_cells, cells, phase_per_cell, damping)

    @property
    def cells(self) -> int:
        return self.plain_cells + self.absorbing_cells

    def path(self, depth: Reals) -> Array:
        """The complex length, in cells, that the layer adds up to a depth.

        Its imaginary part damps a wave by the same amount at every frequency. The longer the
        wave, the more gently the stretch begins, since the near field varies from cell to cell.
        """
        if not self.absorbing_cells:
            return np.zeros(len(depth), complex)
        share = np.maximum(depth - self.plain_cells, 0) / self.absorbing_cells
        length = self.damping / self.phase_per_cell
        power = _BASE_POWER + _POWER_PER_E_FOLD * math.log(max(length / self.absorbing_cells, 1.0))
        return _STRETCH_DIRECTION * length * share**power


@dataclass(frozen=True)
class PaddedAxis:
    """The user's nodes along one axis, with a layer beyond each end.

    The field is zero on each layer's last node, so those two are not among the unknowns.
    """

    nodes: int  # the user's
    spacing: float
    before: Layer
    after: Layer
    off_diagonal_mass: float  # β
    part: range | None = None  # of the unknowns, if only these are wanted

    @property
    def positions(self) -> Array:
        """Of the unknowns, in cells from the user's first node."""
        positions = np.arange(1 - self.before.cells, self.nodes + self.after.cells - 1)
        return positions if self.part is None else positions[self.part]

    @property
    def nearest_nodes(self) -> Array:
        """The user's node whose medium each unknown takes, the two zero nodes included."""
        first, last = self.positions[[0, -1]]
        return np.arange(first - 1, last + 2).clip(0, self.nodes - 1)

    def operators(self) -> AxisOperators:
        count = len(self.positions)
        differences = sparse.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(count + 1, count))
        edges = np.diff(self._stretched(np.arange(count + 2) + self.positions[0] - 1.0))
        lumped = sparse.diags_array((edges[1:] + edges[:-1]) / 2)
        spread = differences.T @ sparse.diags_array(self.off_diagonal_mass * edges) @ differences
        return AxisOperators(differences, edges, sparse.csr_array(lumped - spread))

    def placed(self, nodes: Array, weights: Reals) -> tuple[Array, Reals]:
        """Turn taps at nodes into taps at unknowns; a free surface mirrors and negates them."""
        if not self.before.cells:
            nodes, weights = np.abs(nodes), weights * np.sign(nodes)
        places = nodes - self.positions[0]
        inside = (places >= 0) & (places < len(self.positions))
        return np.where(inside, places, 0), np.where(inside, weights, 0)

    def _stretched(self, cells: Reals) -> Array:
        return cells - self.before.path(-cells) + self.after.path(cells - self.nodes + 1)


def _usual_damping(cells: int) -> float:
    return _BASE_DAMPING + _USUAL_PER_CELL * cells


def sinc_taps(cells: Reals) -> tuple[Array, Reals]:
    """Nodes and weights of a Kaiser-windowed sinc around each fractional node index."""
    nodes = np.floor(cells).astype(int)[:, None] + np.arange(1 - _SINC_RADIUS, _SINC_RADIUS + 1)
    return nodes, windowed_sinc(nodes - cells[:, None])


def windowed_sinc(distances: Reals) -> Reals:
    window = special.i0(_KAISER_SHAPE * np.sqrt((1 - (distances / _SINC_RADIUS) ** 2).clip(0)))
    weights = np.sinc(distances) * window / special.i0(_KAISER_SHAPE)
    counts = (np.abs(weights) > _NEGLIGIBLE_TAP) & (np.abs(distances) < _SINC_RADIUS)
    return np.where(counts, weights, 0.0)
