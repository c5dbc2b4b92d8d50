"""The low-rank engine. Its solves are a little off, and whoever needs more must refine them."""

import math
from contextlib import suppress

import numpy as np
from scipy import sparse

from distwri.allocator import return_freed_memory
from distwri.arrays import Array, Columns, Flags, Sparse, dense
from distwri.errors import SolverError
from distwri.solvers.engine import Structure
from distwri.solvers.frontal import sweeps
from distwri.solvers.frontal.tree import analyse
from distwri.solvers.low_rank.elimination import Elimination, LargeFactor, NoRoom, large_fronts
from distwri.solvers.low_rank.patches import patchwise_order
from distwri.solvers.shared.joints import Joints
from distwri.solvers.shared.piece import WHOLE, Piece

TOLERANCE = 1.2e-5  # for each column of a block, where the rows' largest entries are near one
_TIGHTEST = 1e-6  # below this, single precision's own error is the larger
_LARGEST_GROWTH = 30.0  # of a small front, which otherwise leaves its pivots to its parent


class LowRankEngine:
    """LDLᵀ factors in single precision, whose large fronts are compressed patch by patch."""

    _panels: Array  # of the small fronts

    def __init__(
        self,
        matrix: Sparse,
        structure: Structure,
        grid: tuple[int, ...] | None,
        piece: Piece = WHOLE,
    ) -> None:
        if grid is None or structure is not Structure.SYMMETRIC or matrix.dtype.kind != "c":
            raise SolverError("the low-rank engine needs a complex symmetric matrix on a grid")
        self._piece = piece
        order = patchwise_order(grid, matrix.shape[0] // math.prod(grid))
        tree = analyse(matrix, grid, order, piece.outer)
        self._small = ~large_fronts(tree)
        lengths = tree.pivots * tree.sizes * self._small
        self._analysed = tree._replace(panel_starts=np.cumsum(lengths) - lengths)
        self._small_entries, self._grid, self._tolerance = int(lengths.sum()), grid, TOLERANCE
        self._slots = np.arange(matrix.shape[0])
        self.close()

    def factor(self, matrix: Sparse) -> None:
        self._large.clear()
        self._factors = sweeps.Factors(self._analysed, self._panels, symmetric=True)
        if not len(self._panels):  # half of it is spare, and takes no memory until it is written to
            self._panels = np.empty(2 * self._small_entries, np.complex64)
        self._scales, balanced = _balanced(matrix, self._piece)
        with suppress(NoRoom):
            return self._eliminate(balanced, _LARGEST_GROWTH)
        return self._eliminate(balanced, np.inf)

    def tighten(self) -> bool:
        """Compress less from the next factorisation on. False if that would not help."""
        before, self._tolerance = self._tolerance, max(self._tolerance / 10, _TIGHTEST)
        return self._tolerance < before

    def solve(self, rhs: Columns, adjoint: bool) -> Array:
        # The pieces' residuals may cancel on a separator, which must happen in double precision.
        columns = self._piece.as_load(self._piece.assembled(dense(rhs)))
        # A residual may be too small for single precision's range.
        largest = np.abs(columns.view(columns.real.dtype)).max(initial=0.0)
        unit = self._piece.largest(largest)[0] or 1.0
        single = np.divide(columns, unit, out=np.empty(columns.shape, np.complex64))
        self.sweep(single, adjoint, None if isinstance(rhs, np.ndarray) else rhs.tocoo().row)
        return np.multiply(single, unit, dtype=complex)

    def sweep(
        self,
        columns: Array,
        adjoint: bool,
        loaded: Array | None = None,
        wanted: Array | None = None,
    ) -> None:
        """Solve in place. Any `loaded` nodes are the only nonzero rows, and `wanted` ones read."""
        loaded_fronts, wanted_fronts = self._fronts_above(loaded), self._fronts_above(wanted)
        tree, panels = self._factors.tree, self._factors.panels

        def up(share: slice) -> None:
            rows = columns, self._slots, share.start, share.stop - share.start
            self._rescale(columns[:, share], adjoint)
            sweeps.forward(tree, panels, False, loaded_fronts & self._small, *rows)
            for factor in self._large:
                if loaded_fronts[factor.front]:
                    factor.forward(columns[:, share])

        def down(share: slice) -> None:
            rows = columns, self._slots, share.start, share.stop - share.start
            for factor in reversed(self._large):
                if wanted_fronts[factor.front]:
                    factor.backward(columns[:, share])
            sweeps.backward(tree, panels, False, loaded_fronts, wanted_fronts & self._small, *rows)
            self._rescale(columns[:, share], adjoint)

        sweeps.by_columns(up, columns.shape[1])
        if (joints := self._factors.joints) is not None:
            columns[joints.rows] = joints.solve(columns[joints.rows], conjugate=False)
        sweeps.by_columns(down, columns.shape[1])

    def close(self) -> None:
        self._large: list[LargeFactor] = []
        self._panels = np.empty(0, np.complex64)
        self._factors = sweeps.Factors(self._analysed, self._panels, symmetric=True)

    def _eliminate(self, matrix: Sparse, largest_growth: float) -> None:
        elimination = Elimination(
            self._analysed, self._grid, matrix, self._panels, largest_growth, self._tolerance
        )
        self._large, joints = elimination.run(self._piece.is_shared), None
        if self._piece.is_shared:
            return_freed_memory()
            updates = [elimination.updates.pop(front) for front in sorted(elimination.updates)]
            joints = Joints(self._piece, updates, matrix, self._tolerance)
        return_freed_memory()  # the fronts', before the fields come on top
        self._factors = sweeps.Factors(elimination.tree, self._panels, True, self._piece, joints)

    def _fronts_above(self, nodes: Array | None) -> Flags:
        return np.ones_like(self._small) if nodes is None else self._factors.fronts_above(nodes)

    def _rescale(self, columns: Array, conjugate: bool) -> None:
        """A⁻ᴴb is the conjugate of A⁻¹b̄."""
        parts = columns.view(np.float32)
        parts *= self._scales[:, None]
        if conjugate:
            np.conjugate(columns, out=columns)


def _balanced(matrix: Sparse, piece: Piece) -> tuple[Array, Sparse]:
    """Return s, and diag(s) A diag(s) in single precision, so that one tolerance suits all rows."""
    values = matrix.data.astype(np.complex64)
    largest, filled = np.zeros(matrix.shape[0], np.float32), np.diff(matrix.indptr) > 0
    largest[filled] = np.maximum.reduceat(np.abs(values), matrix.indptr[:-1][filled])
    largest = piece.assembled(largest)
    if piece.window is not None:
        largest[piece.window.outer[len(piece.window.border) :]] = 1  # a halo has no entries
    if not largest.all():
        raise SolverError("the low-rank engine met a row of zeros")
    scales = 1 / np.sqrt(largest)
    values *= scales.repeat(np.diff(matrix.indptr)) * scales[matrix.indices]
    return scales, sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)
