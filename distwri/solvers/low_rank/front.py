"""A large front, held as strips of its upper triangle and eliminated a chunk of pivots at a time.

With D a chunk's own block and K its coupling to the later nodes, the update is −KᵀD⁻¹K. In a
compressed front each patch of those nodes has K ≈ S W, where S is a few of its columns. The update
is then formed among the S alone, and spread by the W. The result is the exact factor of a matrix
that differs by the tolerance.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg

from distwri.arrays import Array, batches
from distwri.errors import SolverError
from distwri.solvers.frontal.assembly import add_rows
from distwri.solvers.frontal.blas import PLAIN, TRANSPOSED, gemm
from distwri.solvers.low_rank.interpolation import interpolate
from distwri.solvers.low_rank.patches import cut

# Larger chunks and patches have relatively lower ranks, but cost more to invert and to compress.
CHUNK_NODES, PATCH_NODES = 640, 320


@dataclass
class Triangle:
    """Of a symmetric matrix on these nodes. A strip holds some rows, from their diagonal on."""

    nodes: Array
    strips: list[Array]

    @classmethod
    def of_block(cls, nodes: Array, block: Array) -> "Triangle":
        """From a flat square, of which it copies little more than half."""
        square = block.reshape(len(nodes), len(nodes))
        parts = batches(len(nodes), PATCH_NODES)
        return cls(nodes, [square[rows, rows.start :].copy() for rows in parts])


@dataclass(frozen=True)
class _Patch:
    rows: slice  # in the front
    kept: slice  # among the chunk's kept columns
    weights: Array  # W


@dataclass(frozen=True)
class Chunk:
    """Its methods work in place, on right-hand sides that have a row for each node of the front."""

    rows: slice
    inverse: Array  # D⁻¹
    extension: Array  # −D⁻¹K

    def forward(self, columns: Array) -> None:
        gemm(1.0, TRANSPOSED, self.extension, columns[self.rows], 1.0, columns[self.rows.stop :])

    def backward(self, columns: Array) -> None:
        columns[self.rows] = self.inverse @ columns[self.rows]
        gemm(1.0, PLAIN, self.extension, columns[self.rows.stop :], 1.0, columns[self.rows])


@dataclass(frozen=True)
class _CompressedChunk(Chunk):
    """Its extension is −D⁻¹S, for all the patches."""

    patches: list[_Patch]

    def forward(self, columns: Array) -> None:
        loads = self.extension.T @ columns[self.rows]
        for patch in self.patches:
            gemm(1.0, TRANSPOSED, patch.weights, loads[patch.kept], 1.0, columns[patch.rows])

    def backward(self, columns: Array) -> None:
        kept = np.empty((self.extension.shape[1], columns.shape[1]), columns.dtype)
        for patch in self.patches:
            np.matmul(patch.weights, columns[patch.rows], out=kept[patch.kept])
        columns[self.rows] = self.inverse @ columns[self.rows]
        gemm(1.0, PLAIN, self.extension, kept, 1.0, columns[self.rows])


class Front(ABC):
    def __init__(self, nodes: Array, pivots: int, points: Array, dtype: Any) -> None:
        """It starts as zeros. Its pivots are the first of its nodes, which lie at the `points`."""
        chunks = [cut(chunk, PATCH_NODES) for chunk in cut(points[:pivots], CHUNK_NODES)]
        patches = [patch for chunk in chunks for patch in chunk] + cut(points[pivots:], PATCH_NODES)
        self._border, self._strips_of_chunks = nodes[pivots:], [len(chunk) for chunk in chunks]
        self._bounds = np.cumsum([0, *map(len, patches)])
        self._strips = [
            np.zeros((stop - start, len(nodes) - start), dtype)
            for start, stop in pairwise(self._bounds)
        ]

    def absorb(self, child: Triangle, places: Array) -> None:
        """Add a child's update, whose nodes have these rising places, and free it on the way."""
        while child.strips:
            rows = child.strips.pop(0)
            ends = np.searchsorted(places[: len(rows)], self._bounds)
            for index in np.flatnonzero(np.diff(ends)):
                targets = (places - self._bounds[index]).astype(np.uint32)
                add_rows(rows, ends[index], ends[index + 1], targets, self._strips[index])
            places = places[len(rows) :]

    def add_entries(self, rows: Array, columns: Array, values: Array) -> None:
        """They lie in the upper triangle, in order of their rows, and no two in one place."""
        ends = np.searchsorted(rows, self._bounds)
        for index in np.flatnonzero(np.diff(ends)):
            own, start = slice(ends[index], ends[index + 1]), self._bounds[index]
            self._strips[index][rows[own] - start, columns[own] - start] += values[own]

    def eliminate(self) -> tuple[list[Chunk], Triangle]:
        """Return the factor, and the update for the parent."""
        chunks = [self._eliminate_strips(count) for count in self._strips_of_chunks]
        return chunks, Triangle(self._border, self._strips)

    def _eliminate_strips(self, count: int) -> Chunk:
        first, last = self._bounds[0], self._bounds[count]
        panel = np.empty((last - first, self._bounds[-1] - first), self._strips[0].dtype)
        for start, stop in pairwise(self._bounds[: count + 1] - first):
            panel[start:stop, start:] = self._strips.pop(0)
        self._bounds = self._bounds[count:]
        inverse = _symmetric_inverse(panel[:, : len(panel)])
        return self._chunk(slice(first, last), inverse, panel)

    @abstractmethod
    def _chunk(self, rows: slice, inverse: Array, panel: Array) -> Chunk:
        """Given D⁻¹ and [D K], update the strips that are left."""


class ExactFront(Front):
    def _chunk(self, rows: slice, inverse: Array, panel: Array) -> Chunk:
        coupling = panel[:, len(panel) :]
        extension = -inverse @ coupling
        for start, strip in zip(self._bounds[:-1] - rows.stop, self._strips, strict=True):
            own = coupling[:, start : start + len(strip)]
            gemm(1.0, TRANSPOSED, own, extension[:, start:], 1.0, strip)
        return Chunk(rows, inverse, extension)


class CompressedFront(Front):
    def __init__(self, nodes: Array, pivots: int, points: Array, tolerance: float) -> None:
        super().__init__(nodes, pivots, points, np.complex64)
        self._tolerance = tolerance

    def _chunk(self, rows: slice, inverse: Array, panel: Array) -> Chunk:
        kept: list[int] = []
        first, patches = rows.start, []
        for start, stop in pairwise(self._bounds):
            chosen, weights = interpolate(panel[:, start - first : stop - first], self._tolerance)
            own = slice(len(kept), len(kept) + len(chosen))
            patches.append(_Patch(slice(start, stop), own, weights))
            kept += (start - first + chosen).tolist()
        coupling = panel.take(np.array(kept, int), axis=1)
        chunk = _CompressedChunk(rows, inverse, -inverse @ coupling, patches)
        self._update(coupling, chunk)
        return chunk

    def _update(self, coupling: Array, chunk: _CompressedChunk) -> None:
        spread = np.empty((coupling.shape[1], self._bounds[-1]), np.complex64)
        for patch in chunk.patches:
            among_kept = coupling[:, : patch.kept.stop].T @ chunk.extension[:, patch.kept]
            np.matmul(among_kept, patch.weights, out=spread[: patch.kept.stop, patch.rows])
        for patch, strip in zip(chunk.patches, self._strips, strict=True):
            gemm(1.0, TRANSPOSED, patch.weights, spread[patch.kept, patch.rows.start :], 1.0, strip)


def _symmetric_inverse(triangle: Array) -> Array:
    """Near a resonance, an inverse that is not quite symmetric would lose twice the digits."""
    whole = np.triu(triangle) + np.triu(triangle, 1).T
    getrf, getri = linalg.get_lapack_funcs(("getrf", "getri"), (whole,))
    factors, pivots, singular = getrf(whole.T, overwrite_a=True)
    if singular:
        raise SolverError("the factorisation met a singular front")
    inverse, _ = getri(factors, pivots, lwork=64 * len(whole), overwrite_lu=True)
    return np.ascontiguousarray(inverse + inverse.T) / 2
