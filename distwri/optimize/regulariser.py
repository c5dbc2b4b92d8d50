"""Penalties on a model's roughness."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from distwri.arrays import Reals, Sparse

_ROUNDING = 0.01  # total variation is quadratic for jumps below this share of the model's size


@dataclass(frozen=True)
class Roughness:
    """R(m) = ½ smoothing ‖Dm‖² + variation · mean(√(t² + ε²) − ε): Tikhonov and total variation.

    t is each row of Dm times its `jump_scales`, which turn a slope into a relative jump.
    """

    differences: Sparse
    smoothing: float
    variation: float = 0.0
    jump_scales: Reals | float = 1.0

    def evaluate(self, model: Reals) -> tuple[float, Reals]:
        """Return the value and the gradient."""
        slopes = self.differences @ model
        lengths, weight = self._lengths(model), self.variation / max(len(slopes), 1)
        value = self.smoothing * (slopes @ slopes) / 2 + weight * (lengths - _ROUNDING).sum()
        return float(value), self.differences.T @ (self._stiffness(lengths) * slopes)

    def product(self, model: Reals, direction: Reals) -> Reals:
        """The exact Hessian times a direction."""
        stiffness = self._stiffness(self._lengths(model) ** 3 / _ROUNDING**2)
        return self.differences.T @ (stiffness * (self.differences @ direction))

    def hessian(self, model: Reals) -> Sparse:
        """Exact for Tikhonov; for total variation, that of a quadratic touching from above."""
        stiffness = sparse.diags_array(self._stiffness(self._lengths(model)))
        return self.differences.T @ stiffness @ self.differences

    def _lengths(self, model: Reals) -> Reals:
        return np.hypot(self.jump_scales * (self.differences @ model), _ROUNDING)

    def _stiffness(self, lengths: Reals) -> Reals:
        return (
            self.smoothing + self.variation / max(len(lengths), 1) * self.jump_scales**2 / lengths
        )
