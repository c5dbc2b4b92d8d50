"""The one linear system behind every state, multiplier and Hessian product.

For a penalty λ, weights w and right-hand sides q, d and f, a route finds u and v with

    A u − v/λ = q        Aᴴv + Pᴴw²(P u − d) = f

With f = 0, u minimises ½‖w(Pu − d)‖² + ½λ‖Au − q‖². With λ = ∞ this is the reduced method.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distwri.arrays import Array, Columns, Reals, Sparse
from distwri.solvers.checked import CheckedSolver


@dataclass(frozen=True)
class Load:
    """Right-hand sides for a batch of B experiments, one column each."""

    sources: Columns  # q, (N, B)
    data: Array  # d, (L, B)
    weights: Reals  # w, (L, B)
    forcing: Array | None = None  # f, (N, B)


@dataclass(frozen=True)
class Fields:
    states: Array  # u, (N, B)
    multipliers: Array  # v, (N, B)


class Route(Protocol):
    solver: CheckedSolver

    def factor(self, matrix: Sparse, penalty: float) -> None:
        """Prepare to solve with this A and λ."""

    def solve(self, load: Load) -> Fields:
        """Return u and v."""

    def multipliers(self, load: Load) -> Array:
        """Return v alone, which may cost less."""


def add_columns(total: Array, extra: Columns | None) -> Array:
    """Add dense or sparse columns in place."""
    if isinstance(extra, np.ndarray):
        total += extra
    elif extra is not None:
        entries = extra.tocoo()
        np.add.at(total, entries.coords, entries.data)
    return total
