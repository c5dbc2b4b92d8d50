"""The frontal engine, and the two shortcuts that its tree allows."""

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Columns, Flags, Sparse, dense
from distwri.errors import SolverError
from distwri.solvers.engine import Structure
from distwri.solvers.frontal import elimination
from distwri.solvers.frontal.blas import ADJOINT, TRANSPOSED
from distwri.solvers.frontal.sweeps import backward, forward
from distwri.solvers.frontal.tree import (
    Tree,
    analyse,
    merge_into_parents,
    pattern_of,
    with_ancestors,
)

# The Gram matrix's pass up the tree loses the square of a front's growth; a solve, only the growth.
_LARGEST_GROWTH = 20.0
_DELAYED_GROWTH = 1e4  # past this, solves would need refinement, which costs more than factoring


class FrontalEngine:
    """Block LDLᵀ or LDLᴴ factors whose solves run at the speed of dense matrix products.

    It pivots only inside a front, so a resonating sub-domain costs accuracy: check residuals.
    """

    def __init__(self, matrix: Sparse, structure: Structure, grid: tuple[int, ...] | None) -> None:
        if grid is None or structure is Structure.GENERAL or matrix.dtype.kind != "c":
            raise SolverError("the frontal engine needs a complex symmetric matrix on a grid")
        self._symmetric = structure is Structure.SYMMETRIC
        self._mirror = TRANSPOSED if self._symmetric else ADJOINT
        self._tree = self._analysed = analyse(matrix, grid)
        self._panels = np.empty(0, matrix.dtype)
        self._all_slots = np.arange(matrix.shape[0])

    def factor(self, matrix: Sparse) -> None:
        """A resonant front's pivots are delayed: its parent's domain has other resonances."""
        self._eliminate(matrix, self._analysed)
        if (resonant := self._growth > _DELAYED_GROWTH).any():
            self._eliminate(matrix, merge_into_parents(matrix, self._tree, resonant))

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
        resonant = self._growth > _LARGEST_GROWTH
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

    def _eliminate(self, matrix: Sparse, tree: Tree) -> None:
        self._tree, self._all_fronts = tree, np.ones(len(tree.pivots), bool)
        if len(self._panels) < tree.panel_starts[-1]:
            self.close()
            self._panels = np.empty(tree.panel_starts[-1], matrix.dtype)
        if not elimination.factor(
            tree, *pattern_of(matrix), matrix.data, self._mirror, self._panels
        ):
            raise SolverError("the frontal engine met a singular front")
        self._growth = elimination.growth(tree, self._panels)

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
