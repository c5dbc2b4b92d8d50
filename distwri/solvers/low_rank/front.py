"""A large front, formed in strips of its upper triangle and eliminated a chunk of pivots at a time.

With D a chunk's own block and K its coupling to the later nodes, the update is −KᵀD⁻¹K. A strip is
formed only when its turn comes, from the children and all the chunks before it. So it is written
while it is in the cache, and takes the memory that the children's strips give up.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from distwri.arrays import Array
from distwri.compiled import kernel
from distwri.solvers.low_rank.compressed import CompressedChunk, compress
from distwri.solvers.low_rank.inversion import symmetric_inverse
from distwri.solvers.low_rank.patches import cut
from distwri.threads import in_parallel

# Larger chunks and patches have relatively lower ranks, but cost more to invert and to compress.
CHUNK_NODES, PATCH_NODES = 400, 240


@dataclass
class Triangle:
    """Of a symmetric matrix on these nodes. A strip holds some rows, from their diagonal on."""

    nodes: Array
    strips: list[Array]


class CompressedFront:
    def __init__(self, nodes: Array, pivots: int, points: Array, tolerance: float) -> None:
        """It starts as zeros. Its pivots are the first of its nodes, which lie at the `points`."""
        chunks = [cut(chunk, PATCH_NODES) for chunk in cut(points[:pivots], CHUNK_NODES)]
        patches = [patch for chunk in chunks for patch in chunk] + cut(points[pivots:], PATCH_NODES)
        self._border, self._tolerance = nodes[pivots:], tolerance
        self._bounds = np.cumsum([0, *map(len, patches)])  # of the strips
        self._chunk_bounds = np.cumsum([0, *map(len, chunks)])  # among the strips
        self._parts: list[tuple[Array, Array]] = []  # a child's strip, and its columns' places
        self._entries: list[tuple[Array, Array, Array]] = []
        self._eliminated: list[tuple[CompressedChunk, Array]] = []  # with what their updates need

    def absorb(self, child: Triangle, places: Array) -> None:
        """Take over a child's update, whose nodes have these rising places."""
        while child.strips:
            self._parts.append((child.strips[0], places))
            places = places[len(child.strips.pop(0)) :]

    def add_entries(self, rows: Array, columns: Array, values: Array) -> None:
        """They lie in the upper triangle, in order of their rows, and no two in one place."""
        self._entries.append((rows, columns, values))

    def eliminate(self) -> tuple[list[CompressedChunk], Triangle]:
        """Return the factor, and the update for the parent."""
        for first, last in pairwise(self._chunk_bounds):
            rows, later = slice(self._bounds[first], self._bounds[last]), self._bounds[last:]
            strips = self._strips(range(first, last))
            coupling = [strip[:, strip.shape[1] - (later[-1] - later[0]) :] for strip in strips]
            inverse = symmetric_inverse(strips)
            self._eliminated.append(compress(rows, inverse, coupling, later, self._tolerance))
            del strips, coupling
        strips = self._strips(range(self._chunk_bounds[-1], len(self._bounds) - 1))
        chunks = [chunk for chunk, _ in self._eliminated]
        self._eliminated.clear()
        return chunks, Triangle(self._border, strips)

    def _strips(self, numbers: range) -> list[Array]:
        strips = []
        for number, strip in zip(numbers, in_parallel(self._strip, numbers), strict=True):
            stop = self._bounds[number + 1]
            self._parts = [(rows, at) for rows, at in self._parts if at[len(rows) - 1] >= stop]
            strips.append(strip)
        return strips

    def _strip(self, number: int) -> Array:
        start, stop = ends = self._bounds[number : number + 2]
        strip = np.zeros((stop - start, self._bounds[-1] - start), np.complex64)
        for part, places in self._parts:
            if places[0] < stop:
                first, last = np.searchsorted(places[: len(part)], ends)
                _add_rows(part, first, last, places - start, strip)
        for rows, columns, values in self._entries:
            own = slice(*np.searchsorted(rows, ends))
            strip[rows[own] - start, columns[own] - start] += values[own]
        for chunk, coupling in self._eliminated:
            chunk.update(coupling, start, strip)
        return strip


@kernel
def _add_rows(triangle: Array, first: int, last: int, places: Array, strip: Array) -> None:
    """Add some rows of an upper triangle to a strip, where its row or column n is `places[n]`.

    The places come in long runs, along which the sums go through the vector lanes.
    """
    ends = np.empty(len(places), np.int64)  # of each one's run
    for column in range(len(places) - 1, first - 1, -1):
        goes_on = column + 1 < len(places) and places[column + 1] == places[column] + 1
        ends[column] = ends[column + 1] if goes_on else column + 1
    for row in range(first, last):
        column = row
        while column < len(places):
            source = triangle[row, column : ends[column]]
            target = strip[places[row], places[column] :]
            for place in range(len(source)):
                target[place] += source[place]
            column = ends[column]
