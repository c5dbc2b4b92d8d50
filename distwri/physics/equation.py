"""The protocol that every equation A(m) u = q follows."""

from typing import Protocol

from scipy import sparse

from distwri.arrays import Reals, Sparse


class Equation(Protocol):
    """A linear PDE with N unknowns that depends on M real parameters, given as a flat array.

    It may add `second_derivative(model, direction)`: the change of `derivative` along a
    direction, in the same form. Without it, full Newton methods difference `derivative`.
    """

    def matrix(self, model: Reals) -> Sparse:
        """Return A(m), of shape (N, N), real or complex."""

    def derivative(self, model: Reals) -> sparse.coo_array:
        """Return ∂A[i, j]/∂m[p], of shape (N, N, M). Repeated entries add up."""
