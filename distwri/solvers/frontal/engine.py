"""The frontal engine, and the shortcuts that its tree allows."""

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Columns, Flags, Sparse, dense
from distwri.errors import SolverError
from distwri.solvers.engine import Structure
from distwri.solvers.frontal import elimination
from distwri.solvers.frontal.blas import ADJOINT, TRANSPOSED
from distwri.solvers.frontal.counts import factor_operations
from distwri.solvers.frontal.skeleton import Skeleton
from distwri.solvers.frontal.sweeps import Factors
from distwri.solvers.frontal.tree import Tree, analyse, nodes_of
from distwri.solvers.low_rank.front import Triangle
from distwri.solvers.shared.joints import Joints
from distwri.solvers.shared.piece import WHOLE, Piece

# By the bits of a real number. A solve loses a front's growth in accuracy, a branch its square.
_LARGEST_GROWTH = {64: 100.0, 32: 10.0}
_SINGLE = {"f": np.float32, "c": np.complex64}


class FrontalEngine:
    """Block LDLᵀ or LDLᴴ factors whose solves run at the speed of dense matrix products.

    It pivots only inside a front or by delaying a whole one, so check residuals.
    """

    _panels: Array

    def __init__(
        self,
        matrix: Sparse,
        structure: Structure,
        grid: tuple[int, ...] | None,
        piece: Piece = WHOLE,
    ) -> None:
        if structure is Structure.GENERAL:
            raise SolverError("the frontal engine needs a symmetric matrix, and this one is not")
        self._symmetric = structure is Structure.SYMMETRIC
        self._piece = piece
        self._analysed = analyse(matrix, grid, outer=piece.outer)
        self._all_fronts = np.ones(len(self._analysed.pivots), bool)
        self._all_slots = np.arange(matrix.shape[0])
        self.close()

    def factor(self, matrix: Sparse, single: bool = False) -> None:
        """Factor with a limit on growth, or failing that without."""
        dtype = _SINGLE[matrix.dtype.kind] if single else matrix.dtype
        if not len(self._panels) or self._panels.dtype != dtype:
            self.close()
            # Half of it is spare, and takes no memory until it is written to.
            length = 2 * (self._analysed.pivots @ self._analysed.sizes)
            self._panels, self._responses = (np.empty(length, dtype) for _ in range(2))
        self._factors = Factors(self._analysed, self._panels, self._symmetric)  # frees the joints
        mirror = TRANSPOSED if self._symmetric else ADJOINT
        for growth in (_LARGEST_GROWTH[np.finfo(dtype).bits], np.inf):
            if found := elimination.factor(
                self._analysed, matrix, mirror, growth, self._panels, self._piece.is_shared
            ):
                self._factors = self._joined(*found, matrix)
                return
        raise SolverError("the frontal engine met a singular front")

    def solve(self, rhs: Columns, adjoint: bool) -> Array:
        columns, loaded = dense(rhs, self._panels.dtype), self._reached_by(rhs)
        self._factors.sweep(columns, adjoint, loaded, self._all_fronts, self._all_slots)
        return columns

    def sample(self, receivers: Sparse, rhs: Columns) -> Array:
        """Return receivers @ A⁻¹ rhs, going back down the tree only towards the receivers."""
        loaded, wanted = self._reached_by(rhs), self._reached_by(receivers.T)
        if isinstance(rhs, np.ndarray):
            slots, columns = self._all_slots, dense(rhs, self._panels.dtype)
        else:
            nodes, slots = self._factors.rows_of(loaded | wanted)
            columns = dense(sparse.csr_array(rhs)[nodes], self._panels.dtype)
            receivers = receivers[:, nodes]
        self._factors.sweep(columns, False, loaded, wanted, slots)
        return self._piece.sampled(receivers @ columns)

    def skeleton(self, stations: Array, columns: int, coupled: bool) -> Skeleton:
        """The factors' skeleton for loads on these nodes, which outdates any earlier one.

        `coupled` says that the multipliers are loads of the states.
        """
        assert self._symmetric
        responses = self._responses if coupled else self._responses[:0]
        return Skeleton(self._factors, stations, columns, responses)

    def close(self) -> None:
        self._panels = self._responses = np.empty(0)
        self._factors = Factors(self._analysed, self._panels, self._symmetric)

    def _joined(self, tree: Tree, blocks: dict[int, Array], matrix: Sparse) -> Factors:
        if not self._piece.is_shared:
            return Factors(tree, self._panels, self._symmetric)
        pivots, borders = tree.pivots[:-1], (tree.sizes - tree.pivots)[:-1]
        self._piece.count(lambda: factor_operations(pivots, borders).sum())
        triangles = [
            Triangle(
                nodes_of(tree, front)[pivots[front] :],
                [blocks.pop(front).reshape(borders[front], borders[front])],
            )
            for front in sorted(blocks)
        ]
        joints = Joints(self._piece, triangles, matrix, tolerance=None)
        tree = elimination.with_open_root(tree, joints.rows)
        return Factors(tree, self._panels, True, self._piece, joints)

    def _reached_by(self, rhs: Columns) -> Flags:
        if isinstance(rhs, np.ndarray):
            return self._all_fronts
        return self._factors.fronts_above(rhs.tocoo().row)
