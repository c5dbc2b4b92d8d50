"""The iterative engine: preconditioned BiCGSTAB on all right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from distwri.arrays import Array, Columns, Sparse, dense, safe_ratio
from distwri.errors import SolverError
from distwri.solvers.engine import Structure
from distwri.solvers.preconditioners import approximate_inverse

MOST_ITERATIONS = 2000
WARM_START_BYTES = 2**29
_TOLERANCE = 1e-11  # on each column's relative residual


class IterativeEngine:
    """Needs memory in proportion to the unknowns, where a factorisation needs more.

    An inversion repeats one sequence of solves for each model, so every solve starts from the
    solution that had its place in the sequence for the model before.
    """

    def __init__(self, matrix: Sparse, structure: Structure, grid: tuple[int, ...] | None) -> None:
        self.iterations: list[int] = []  # of each solve with the current matrix
        self._grid = grid if structure is Structure.SYMMETRIC else None
        self._earlier: dict[int, Array] = {}

    def factor(self, matrix: Sparse) -> None:
        self._matrices = {False: matrix, True: matrix.conj().T}
        self._inverse = approximate_inverse(matrix, self._grid)
        self.iterations = []

    def solve(self, rhs: Columns, adjoint: bool) -> Array:
        matrix, place = self._matrices[adjoint], len(self.iterations)
        residual = dense(rhs, matrix.dtype)
        goals = _TOLERANCE * np.linalg.norm(residual, axis=0)
        solution = self._earlier.pop(place, None)
        if solution is None or solution.shape != residual.shape:
            solution = np.zeros_like(residual)
        else:  # the best multiple of the guess, so that a poor one does no harm
            image = matrix @ solution
            scales = safe_ratio(_dots(image, residual), _dots(image, image))
            solution *= scales
            residual -= scales * image
        self.iterations.append(
            _bicgstab(
                matrix, lambda columns: self._inverse(columns, adjoint), solution, residual, goals
            )
        )
        kept_bytes = sum(kept.nbytes for kept in self._earlier.values())
        if kept_bytes + solution.nbytes <= WARM_START_BYTES:
            self._earlier[place] = solution.copy()
        return solution

    def close(self) -> None:
        self._earlier.clear()


def _bicgstab(
    matrix: Sparse,
    precondition: Callable[[Array], Array],
    solution: Array,
    residual: Array,
    goals: Array,
) -> int:
    """Improve `solution` in place until every column meets its goal; return the iterations."""
    # The usual shadow, the first residual, breaks down when that is a point source.
    shadow = np.random.default_rng(0).standard_normal(len(residual))
    direction, alignment = residual.copy(), shadow @ residual
    for iteration in range(MOST_ITERATIONS):
        unfinished = ~(np.linalg.norm(residual, axis=0) <= goals)
        if not unfinished.any():
            return iteration
        move = precondition(direction)
        image = matrix @ move
        length = np.where(unfinished, safe_ratio(alignment, shadow @ image), 0)
        solution += length * move
        residual -= length * image

        move = precondition(residual)
        smoothed = matrix @ move
        weight = safe_ratio(_dots(smoothed, residual), _dots(smoothed, smoothed))
        weight[~unfinished] = 0
        solution += weight * move
        residual -= weight * smoothed

        alignment, previous = shadow @ residual, alignment
        momentum = safe_ratio(alignment * length, previous * weight)
        direction = residual + momentum * (direction - weight * image)
        if not np.isfinite(alignment).all():
            break
    left = np.max(safe_ratio(np.linalg.norm(residual, axis=0), goals / _TOLERANCE))
    raise SolverError(
        f"the iterative engine did not converge: the relative residual is {left:.1e} after "
        f'{iteration + 1} iterations; engine = "frontal" or "superlu" solves directly'
    )


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("ik,ik->k", left.conj(), right)
