"""What a block returns for one model."""

from dataclasses import dataclass
from typing import Self

from distwri.arrays import Reals


@dataclass(frozen=True)
class Contribution:
    """A share of the objective. Its size does not depend on the number of experiments."""

    data_misfit: float  # ½ Σ ‖w(Pu − d)‖²
    pde_misfit: float  # ½ Σ λ‖Au − q‖²
    squared_adjoint_residual: float  # Σ ‖Aᴴv + Pᴴw²(Pu − d)‖²
    squared_pde_residual: float  # Σ ‖Au − q‖²
    gradient: Reals
    rounding: float = 0.0  # the estimated error of the misfits in single precision

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: own + vars(other)[name] for name, own in vars(self).items()})
