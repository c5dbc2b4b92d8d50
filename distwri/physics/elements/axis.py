"""One axis of a mesh: its elements, with absorbing ones beyond the ends."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.physics.elements.rules import NODES, ORDER, Rule, slopes_at, values_at

_DAMPING = 4.5  # e-foldings of the fastest wave, one way through a layer
_STRETCH_DIRECTION = 0.3 + 1j  # the real part damps evanescent waves
# The stretch grows with a power of the depth into the layer. The more it must stretch, the more
# gently it begins, since the slowest wave has to die out while the elements still resolve it.
_BASE_POWER, _POWER_PER_E_FOLD = 3.0, 0.5


@dataclass(frozen=True, eq=False)
class Axis:
    inner_edges: Reals  # m, of the elements that cover the model
    absorbing: tuple[int, int]  # elements before and after those; with none, that end is free
    fastest_length: float  # m in which the fastest wave turns by one radian

    @cached_property
    def edges(self) -> Reals:
        inner, (before, after) = self.inner_edges, self.absorbing
        first, last = np.diff(inner)[[0, -1]]
        ahead = inner[0] + first * np.arange(-before, 0)
        return np.concatenate([ahead, inner, inner[-1] + last * np.arange(1, after + 1)])

    @property
    def elements(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        """Its nodes."""
        return ORDER * self.elements + 1

    @cached_property
    def element_nodes(self) -> Array:
        """(elements, nodes) numbers."""
        return ORDER * np.arange(self.elements)[:, None] + np.arange(len(NODES))

    @cached_property
    def half_widths(self) -> Reals:
        """(elements, 1)."""
        return np.diff(self.edges)[:, None] / 2

    def positions(self, places: Reals) -> Reals:
        """(elements, places) in metres, for places from −1 to 1."""
        return self.edges[:-1, None] + self.half_widths * (places + 1)

    def node_cells(self, rule: Rule) -> Reals:
        """The edges of the nodes' cells, which join those of the rule's points where they meet."""
        inside = self.positions(rule.cell_edges[1:-1]).ravel()
        return np.concatenate([self.edges[:1], inside, self.edges[-1:]])

    def point_cells(self, rule: Rule) -> Reals:
        """The edges of the cells of all the points, element by element."""
        return np.append(self.positions(rule.cell_edges[:-1]), self.edges[-1])

    def stretch(self, rule: Rule) -> Array:
        """(elements, points): complex metres for each unit of the element's own coordinate."""
        positions, factors = self.positions(rule.points), 1 + 0j
        length = _DAMPING * self.fastest_length
        for inner, outer in zip(self.inner_edges[[0, -1]], self.edges[[0, -1]], strict=True):
            if (width := abs(outer - inner)) > 0:
                power = _BASE_POWER + _POWER_PER_E_FOLD * math.log(max(length / width, 1.0))
                share = ((positions - inner) / (outer - inner)).clip(0)
                factors += _STRETCH_DIRECTION * length / width * power * share ** (power - 1)
        return factors * np.broadcast_to(self.half_widths, positions.shape)

    def to_points(self, rule: Rule, slope: bool) -> Sparse:
        """From the nodes' values to those at all the points, or to their slopes in the element."""
        own = rule.basis[int(slope)]
        columns = np.broadcast_to(self.element_nodes[:, None], (self.elements, *own.shape))
        starts = np.arange(0, columns.size + 1, len(NODES))
        matrix = sparse.csr_array((np.resize(own, columns.size), columns.ravel(), starts))
        matrix.eliminate_zeros()
        return matrix

    def taps(self, positions: Reals, slope: bool = False) -> tuple[Array, Reals]:
        """(positions, nodes) numbers and weights, for the value there or its slope per metre."""
        first, last = self.absorbing[0], self.elements - self.absorbing[1] - 1
        elements = (np.searchsorted(self.edges, positions, "right") - 1).clip(first, last)
        halves = self.half_widths[elements]
        places = (positions - self.edges[elements]) / halves[:, 0] - 1
        weights = slopes_at(places) / halves if slope else values_at(places)
        return self.element_nodes[elements], weights
