"""Penalties on a model's roughness."""

from dataclasses import dataclass

from distwri.arrays import Reals, Sparse


@dataclass(frozen=True)
class Tikhonov:
    """R(m) = ½ weight ‖differences @ m‖²."""

    weight: float
    differences: Sparse

    def evaluate(self, model: Reals) -> tuple[float, Reals]:
        """Return the value and the gradient."""
        slopes = self.differences @ model
        return 0.5 * self.weight * float(slopes @ slopes), self.weight * (
            self.differences.T @ slopes
        )

    def product(self, model: Reals, direction: Reals) -> Reals:
        """The Hessian times a direction."""
        return self.evaluate(direction)[1]

    def hessian(self, model: Reals) -> Sparse:
        return self.weight * (self.differences.T @ self.differences)
