"""The low-rank engine. Its solves are a little off, and whoever needs more must refine them."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from distwri.allocator import return_freed_memory
from distwri.arrays import Array, Columns, Flags, Sparse, dense, even_slices
from distwri.errors import SolverError
from distwri.solvers.engine import Structure
from distwri.solvers.frontal import sweeps
from distwri.solvers.frontal.tree import analyse
from distwri.solvers.low_rank.elimination import Elimination, LargeFactor, NoRoom, large_fronts
from distwri.solvers.low_rank.patches import patchwise_order
from distwri.threads import in_parallel, thread_count

TOLERANCE = 2e-5  # for each column of a block, in a matrix whose rows' largest entries are near one
_TIGHTEST = 1e-6  # below this, single precision's own error is the larger
_LARGEST_GROWTH = 30.0  # of a small front, which otherwise leaves its pivots to its parent


class LowRankEngine:
    """LDLᵀ factors in single precision, whose large fronts are compressed patch by patch."""

    _panels: Array  # of the small fronts

    def __init__(self, matrix: Sparse, structure: Structure, grid: tuple[int, ...] | None) -> None:
        if grid is None or structure is not Structure.SYMMETRIC or matrix.dtype.kind != "c":
            raise SolverError("the low-rank engine needs a complex symmetric matrix on a grid")
        tree = analyse(matrix, grid, patchwise_order(grid))
        self._small = ~large_fronts(tree)
        lengths = tree.pivots * tree.sizes * self._small
        self._analysed = tree._replace(panel_starts=np.cumsum(lengths) - lengths)
        self._small_entries, self._grid, self._tolerance = int(lengths.sum()), grid, TOLERANCE
        self._slots = np.arange(matrix.shape[0])
        self.close()

    @property
    def entries(self) -> int:
        large = sum(chunk.entries for factor in self._large for chunk in factor.chunks)
        return self._small_entries + large

    def factor(self, matrix: Sparse) -> None:
        self._large.clear()
        if not len(self._panels):  # half of it is spare, and takes no memory until it is written to
            self._panels = np.empty(2 * self._small_entries, np.complex64)
        self._scales, balanced = _balanced(matrix)
        with suppress(NoRoom):
            return self._eliminate(balanced, _LARGEST_GROWTH)
        return self._eliminate(balanced, np.inf)

    def tighten(self) -> bool:
        """Compress less from the next factorisation on. False if that would not help."""
        before, self._tolerance = self._tolerance, max(self._tolerance / 10, _TIGHTEST)
        return self._tolerance < before

    def solve(self, rhs: Columns, adjoint: bool) -> Array:
        columns = dense(rhs)
        # A residual may be too small for single precision's range.
        unit = np.abs(columns.view(columns.real.dtype)).max(initial=0.0) or 1.0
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

        def both_ways(share: slice) -> None:
            own, small = (
                columns[:, share],
                (columns, self._slots, share.start, share.stop - share.start),
            )
            self._rescale(own, adjoint)
            sweeps.forward(tree, panels, False, loaded_fronts & self._small, *small)
            for factor in self._large:
                if loaded_fronts[factor.front]:
                    factor.forward(own)
            for factor in reversed(self._large):
                if wanted_fronts[factor.front]:
                    factor.backward(own)
            sweeps.backward(tree, panels, False, loaded_fronts, wanted_fronts & self._small, *small)
            self._rescale(own, adjoint)

        count = columns.shape[1]
        list(in_parallel(both_ways, even_slices(count, min(thread_count(), count))))  # waits

    def close(self) -> None:
        self._large: list[LargeFactor] = []
        self._panels = np.empty(0, np.complex64)
        self._factors = sweeps.Factors(self._analysed, self._panels, symmetric=True)

    def _eliminate(self, matrix: Sparse, largest_growth: float) -> None:
        elimination = Elimination(
            self._analysed, self._grid, matrix, self._panels, largest_growth, self._tolerance
        )
        self._large = elimination.run()
        return_freed_memory()  # the fronts', before the fields come on top
        self._factors = sweeps.Factors(elimination.tree, self._panels, symmetric=True)

    def _fronts_above(self, nodes: Array | None) -> Flags:
        return np.ones_like(self._small) if nodes is None else self._factors.fronts_above(nodes)

    def _rescale(self, columns: Array, conjugate: bool) -> None:
        """A⁻ᴴb is the conjugate of A⁻¹b̄."""
        parts = columns.view(np.float32)
        parts *= self._scales[:, None]
        if conjugate:
            np.conjugate(columns, out=columns)


def _balanced(matrix: Sparse) -> tuple[Array, Sparse]:
    """Return s, and diag(s) A diag(s) in single precision, so that one tolerance suits all rows."""
    values = matrix.data.astype(np.complex64)
    largest = np.maximum.reduceat(np.abs(values), matrix.indptr[:-1])
    if not largest.all():
        raise SolverError("the low-rank engine met a row of zeros")
    scales = 1 / np.sqrt(largest)
    values *= scales.repeat(np.diff(matrix.indptr)) * scales[matrix.indices]
    return scales, sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)
