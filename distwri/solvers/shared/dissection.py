"""The first few cuts of a nested dissection, which divide a grid into one box for each worker.

A separator is a plane of nodes. So elements are cut along their edges, and a stencil that reaches
further than one node in depth is only cut upright. The boxes on both sides hold the plane's
nodes, and the later one counts them as its own. So the matrix is the sum of the boxes' matrices.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Flags
from distwri.solvers.low_rank.patches import patchwise_order
from distwri.solvers.sparsity import Sparsity, points_of, unknowns_at

Ranges = tuple[range, ...]

# Stations mostly lie along the top, and upright cuts leave every box its share of them.
_DEPTH_RELUCTANCE = 1.3


@dataclass(frozen=True)
class Box:
    """The nodes that it counts, in a grid of this shape."""

    grid: tuple[int, ...]
    own: Ranges
    components: int
    span: int  # separators lie at its multiples
    depth_reach: int = 1

    @property
    def inner(self) -> Ranges:
        """Its nodes that lie on no separator."""
        return tuple(range(own.start + 1, own.stop) if own.start else own for own in self.own)

    @property
    def faces(self) -> tuple[tuple[bool, bool], ...]:
        """For each axis, whether its first and its last face are separators."""
        return tuple((o.start > 0, o.stop < n) for o, n in zip(self.own, self.grid, strict=True))

    @property
    def border_size(self) -> int:
        return self.unknowns_in(self.closed()) - self.unknowns_in(self.inner)

    @property
    def separator(self) -> Ranges:
        """The plane that halves it."""
        axis, inner = self._cut_axis, self.inner
        middle = nearest_edge(inner[axis][len(inner[axis]) // 2], self.span)
        return replaced(inner, axis, range(middle, middle + 1))

    @property
    def halves(self) -> tuple["Box", "Box"]:
        axis = self._cut_axis
        own, middle = self.own[axis], self.separator[axis].start
        return (
            replace(self, own=replaced(self.own, axis, range(own.start, middle))),
            replace(self, own=replaced(self.own, axis, range(middle, own.stop))),
        )

    def unknowns_in(self, ranges: Ranges) -> int:
        return self.components * size_of(ranges)

    def closed(self, halo: int = 0) -> Ranges:
        """With the separators on all sides, and so many nodes beyond them."""
        return tuple(
            range(max(own.start - halo, 0), min(own.stop + 1 + halo, count))
            for own, count in zip(self.own, self.grid, strict=True)
        )

    @property
    def _cut_axis(self) -> int:
        depth, *others = map(len, self.inner)
        return int(np.argmax([(self.depth_reach == 1) * depth / _DEPTH_RELUCTANCE, *others]))


@dataclass(frozen=True)
class Window:
    """One worker's unknowns: box number `index` of `pieces`, which is a power of two.

    They include its separators, and a `halo` for an equation that looks further than its stencil.
    They fill (*shape, components) in C order, as the whole grid's do.
    """

    grid: tuple[int, ...]
    pieces: int
    index: int
    halo: int = 0
    components: int = 1
    span: int = 1
    depth_reach: int = 1

    @classmethod
    def of(cls, sparsity: Sparsity, pieces: int, index: int) -> "Window":
        stencil = sparsity.halo, sparsity.components, sparsity.span, sparsity.depth_reach
        return cls(sparsity.shape, pieces, index, *stencil)

    @cached_property
    def path(self) -> list[Box]:
        """The boxes that hold it, from the whole grid down to its own."""
        whole = tuple(map(range, self.grid))
        boxes = [Box(self.grid, whole, self.components, self.span, self.depth_reach)]
        for level in reversed(range(self.pieces.bit_length() - 1)):
            boxes.append(boxes[-1].halves[self.index >> level & 1])
        return boxes

    @property
    def box(self) -> Box:
        return self.path[-1]

    @property
    def ranges(self) -> Ranges:
        return self.box.closed(self.halo)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ranges))

    @cached_property
    def numbers(self) -> Array:
        """Of its unknowns, among the whole grid's; they rise."""
        return self._numbers(self.ranges)

    @cached_property
    def is_own(self) -> Flags:
        return self._inside(self.numbers, self.box.own)

    @cached_property
    def fronts(self) -> list[tuple[Array, Array]]:
        """The pivots and border of each box on the path, in the order of elimination.

        They are numbers in the whole grid, and the last box's pivots are left out.
        """
        fronts, nodes = [], np.empty(0, np.int64)
        for box in self.path:
            border, plane = nodes[self._inside(nodes, box.closed())], box.separator
            pivots = self._numbers(plane)[patchwise_order(tuple(map(len, plane)), self.components)]
            fronts.append((pivots[:0] if box is self.box else pivots, border))
            nodes = np.concatenate([pivots, border])
        return fronts

    @cached_property
    def border(self) -> Array:
        """Its unknowns on separators, in the order of elimination."""
        return np.searchsorted(self.numbers, self.fronts[-1][1])

    @cached_property
    def outer(self) -> Array:
        """The unknowns that it does not eliminate: the border, and then the halo."""
        in_halo = ~self._inside(self.numbers, self.box.closed())
        return np.concatenate([self.border, np.flatnonzero(in_halo)])

    def counts(self, rows: Array, columns: Array) -> Flags:
        """Whether these entries are its own: the box of the lowest corner between two nodes."""
        counted = np.ones(len(rows), bool)
        for axis, (nodes, own) in enumerate(zip(self.ranges, self.box.own, strict=True)):
            stride = self.components * math.prod(self.shape[axis + 1 :])
            lower = nodes.start + np.minimum(
                rows // stride % len(nodes), columns // stride % len(nodes)
            )
            counted &= (own.start <= lower) & (lower < own.stop)
        return counted

    def _numbers(self, ranges: Ranges) -> Array:
        nodes = np.ravel(np.ravel_multi_index(np.ix_(*ranges), self.grid))
        return unknowns_at(nodes, self.components)

    def _inside(self, numbers: Array, ranges: Ranges) -> Flags:
        places = zip(points_of(numbers, self.grid, self.components).T, ranges, strict=True)
        return np.all([(own.start <= at) & (at < own.stop) for at, own in places], axis=0)


def nearest_edge(node: int, span: int) -> int:
    return (node + span // 2) // span * span


def size_of(ranges: Ranges) -> int:
    return math.prod(map(len, ranges))


def replaced(ranges: Ranges, axis: int, new: range) -> Ranges:
    return (*ranges[:axis], new, *ranges[axis + 1 :])
