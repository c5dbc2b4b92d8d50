"""The frontal engine, and the two shortcuts that its tree allows."""

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Columns, Flags, Sparse, dense
from distwri.errors import SolverError
from distwri.solvers.engine import Structure
from distwri.solvers.frontal import elimination
from distwri.solvers.frontal.blas import ADJOINT, TRANSPOSED
from distwri.solvers.frontal.sweeps import backward, forward
from distwri.solvers.frontal.tree import analyse, with_ancestors

# The Gram matrix's pass up the tree loses the square of a front's growth; a solve, only the growth.
_LARGEST_GROWTH = 20.0


class FrontalEngine:
    """Block LDLᵀ or LDLᴴ factors whose solves run at the speed of dense matrix products.

    It pivots only inside a front, so a resonating sub-domain costs accuracy: check residuals.
    """

    def __init__(self, matrix: Sparse, structure: Structure, grid: tuple[int, ...] | None) -> None:
        if grid is None or structure is Structure.GENERAL or matrix.dtype.kind != "c":
            raise SolverError("the frontal engine needs a complex symmetric matrix on a grid")
        self._symmetric = structure is Structure.SYMMETRIC
        self._mirror = TRANSPOSED if self._symmetric else ADJOINT
        self._tree = analyse(matrix, grid)
        self._panels = np.empty(self._tree.panel_starts[-1], matrix.dtype)
        self._all_fronts = np.ones(len(self._tree.pivots), bool)
        self._all_slots = np.arange(matrix.shape[0])

    def factor(self, matrix: Sparse) -> None:
        pattern = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
        if not elimination.factor(self._tree, *pattern, matrix.data, self._mirror, self._panels):
            raise SolverError("the frontal engine met a singular front")

    def solve(self, rhs: Columns, adjoint: bool) -> Array:
        columns = dense(rhs, self._panels.dtype)
        self._sweep(columns, adjoint, self._reached_by(rhs), self._all_fronts, self._all_slots)
        return columns

    def sample(self, receivers: Sparse, rhs: Columns) -> Array:
        """Return receivers @ A⁻¹ rhs, going back down the tree only towards the receivers."""
        loaded, wanted = self._reached_by(rhs), self._reached_by(receivers.T)
        if isinstance(rhs, np.ndarray):
            slots, columns = self._all_slots, dense(rhs, self._panels.dtype)
        else:
            nodes, slots = self._rows_of(loaded | wanted)
            columns = dense(sparse.csr_array(rhs)[nodes], self._panels.dtype)
            receivers = receivers[:, nodes]
        self._sweep(columns, False, loaded, wanted, slots)
        return receivers @ columns

    def gram(self, rhs: Sparse) -> Array:
        """Return ZᴴZ for Z = A⁻ᴴ rhs, without forming Z far from the right-hand sides."""
        tree, count = self._tree, rhs.shape[1]
        borders = np.diff(tree.starts) - tree.pivots
        cheaper_by_solving = borders * (tree.pivots + borders) > count * (borders + count / 2)
        resonant = elimination.growth(tree, self._panels) > _LARGEST_GROWTH
        loaded = self._reached_by(rhs)
        solved = with_ancestors(tree.parents, loaded | cheaper_by_solving | resonant)
        nodes, slots = self._rows_of(solved)
        rhs = sparse.csr_array(rhs)[nodes]
        # For a symmetric A, Z is the conjugate of A⁻¹ conj(rhs).
        columns = dense(rhs.conj() if self._symmetric else rhs, self._panels.dtype)
        self._sweep(columns, False, loaded, solved, slots)
        gram = elimination.gram(tree, self._panels, solved, slots, columns)
        return gram.conj() if self._symmetric else gram

    def close(self) -> None:
        self._panels = np.empty(0, self._panels.dtype)

    def _sweep(
        self, columns: Array, adjoint: bool, loaded: Flags, wanted: Flags, slots: Array
    ) -> None:
        conjugate = adjoint and self._symmetric
        forward(self._tree, self._panels, conjugate or not self._symmetric, loaded, slots, columns)
        backward(self._tree, self._panels, conjugate, loaded, wanted, slots, columns)

    def _reached_by(self, rhs: Columns) -> Flags:
        """The fronts that hold a nonzero row of `rhs`, and those above them."""
        if isinstance(rhs, np.ndarray):
            return self._all_fronts
        marked = np.zeros_like(self._all_fronts)
        marked[self._tree.owners[rhs.tocoo().row]] = True
        return with_ancestors(self._tree.parents, marked)

    def _rows_of(self, fronts: Flags) -> tuple[Array, Array]:
        """The nodes that these fronts eliminate, and each node's place among them."""
        chosen = fronts[self._tree.owners]
        return np.flatnonzero(chosen), np.cumsum(chosen) - 1
