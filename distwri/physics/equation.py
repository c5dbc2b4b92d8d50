"""The protocol that every equation A(m) u = q follows."""

from typing import Protocol, runtime_checkable

from scipy import sparse

from distwri.arrays import Reals, Sparse
from distwri.solvers.shared.dissection import Window
from distwri.solvers.sparsity import Sparsity


class Equation(Protocol):
    """A linear PDE with N unknowns that depends on M real parameters, given as a flat array.

    It may add `second_derivative(model, direction)`: the change of `derivative` along a
    direction, in the same form. Without it, full Newton methods difference `derivative`.
    """

    def matrix(self, model: Reals) -> Sparse:
        """Return A(m), of shape (N, N), real or complex."""

    def derivative(self, model: Reals) -> sparse.coo_array:
        """Return ∂A[i, j]/∂m[p], of shape (N, N, M). Repeated entries add up."""


@runtime_checkable
class Divisible(Protocol):
    """A built-in equation whose factorisation several workers can share."""

    @property
    def sparsity(self) -> Sparsity: ...

    def within(self, window: Window) -> Equation:
        """On the window's unknowns, with the entries that it counts. Models stay whole."""


def declared_sparsity(equation: Equation) -> Sparsity | None:
    """That of a built-in equation. A user's own may mean anything else by the same name."""
    declared = getattr(equation, "sparsity", None)
    return declared if isinstance(declared, Sparsity) else None
