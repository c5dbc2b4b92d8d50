"""Approximate inverses for the iterative engine: multigrid on grids, incomplete LU elsewhere."""

import math
from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from distwri.arrays import Array, Sparse
from distwri.errors import SolverError

Inverse: TypeAlias = Callable[[Array, bool], Array]  # (columns, adjoint)

_SHIFT = 0.5  # of the mass term; with less, smoothing diverges on the coarse grids
_COARSEST = 1000  # unknowns
_JACOBI_WEIGHT = 0.6
_DROP_TOLERANCE, _MOST_FILL = 1e-4, 15  # of the incomplete LU


def approximate_inverse(matrix: Sparse, grid: tuple[int, ...] | None) -> Inverse:
    if grid is None:
        try:
            factors = spilu(matrix.tocsc(), drop_tol=_DROP_TOLERANCE, fill_factor=_MOST_FILL)
        except RuntimeError as error:
            raise SolverError(f"the incomplete factorisation failed: {error}") from None
        return lambda columns, adjoint: factors.solve(columns, "H" if adjoint else "N")

    # Stiffness has no row sums, so what is left is ω²m. Damping it gives the shifted Laplacian.
    mass = (matrix @ np.ones(matrix.shape[0])).real
    cycle = _v_cycle(sparse.csr_array(matrix + sparse.diags_array(1j * _SHIFT * mass)), grid)
    return lambda columns, adjoint: cycle(columns.conj()).conj() if adjoint else cycle(columns)


def _v_cycle(matrix: Sparse, grid: tuple[int, ...]) -> Callable[[Array], Array]:
    """One Jacobi sweep on each side of a Galerkin coarse-grid correction."""
    if matrix.shape[0] <= _COARSEST or max(grid) <= 2:
        return splu(matrix.tocsc()).solve
    axes = [_linear_interpolation(nodes) for nodes in grid]
    components = sparse.eye_array(matrix.shape[0] // math.prod(grid))
    prolong = sparse.csr_array(sparse.kron(reduce(sparse.kron, axes), components, format="csr"))
    restrict = prolong.T.tocsr()
    coarse = _v_cycle(restrict @ matrix @ prolong, tuple(axis.shape[1] for axis in axes))
    weights = _JACOBI_WEIGHT / matrix.diagonal()[:, None]

    def cycle(rhs: Array) -> Array:
        solution = weights * rhs
        solution += prolong @ coarse(restrict @ (rhs - matrix @ solution))
        solution += weights * (rhs - matrix @ solution)
        return solution

    return cycle


def _linear_interpolation(nodes: int) -> Sparse:
    """From every second node, and the last, to all of them."""
    kept = np.unique([*range(0, nodes, 2), nodes - 1])
    place = np.interp(np.arange(nodes), kept, np.arange(len(kept)))
    sides = np.concatenate([np.floor(place), np.ceil(place)]).astype(int)
    return sparse.csr_array((np.full(2 * nodes, 0.5), (np.tile(np.arange(nodes), 2), sides)))
