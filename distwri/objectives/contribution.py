"""What a block returns for one model."""

from dataclasses import dataclass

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

    def __add__(self, other: "Contribution") -> "Contribution":
        return Contribution(
            self.data_misfit + other.data_misfit,
            self.pde_misfit + other.pde_misfit,
            self.squared_adjoint_residual + other.squared_adjoint_residual,
            self.squared_pde_residual + other.squared_pde_residual,
            self.gradient + other.gradient,
            self.rounding + other.rounding,
        )
