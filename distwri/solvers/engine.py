"""What every solver provides."""

from enum import Enum
from typing import Protocol

from distwri.arrays import Array, Columns, Sparse


class Structure(Enum):
    """The symmetry that an engine may rely on."""

    SYMMETRIC = "symmetric"  # A = Aᵀ, real or complex
    DEFINITE = "definite"  # A = Aᴴ, positive definite
    GENERAL = "general"


class Engine(Protocol):
    """A solver for matrices that share one sparsity pattern, in canonical CSR form."""

    def __init__(self, matrix: Sparse, structure: Structure, grid: tuple[int, ...] | None) -> None:
        """Analyse the pattern. The unknowns fill (*grid, components), if there is a `grid`."""

    def factor(self, matrix: Sparse) -> None:
        """Replace the factors by those of `matrix`."""

    def solve(self, rhs: Columns, adjoint: bool) -> Array:
        """Return A⁻¹ rhs or A⁻ᴴ rhs, C-ordered. A dense `rhs` may be overwritten."""

    def close(self) -> None:
        """Free the factors."""
