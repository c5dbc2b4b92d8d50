"""Cauchy's misfit, which a few wild traces cannot pull far."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Reals

OUTLIER = 0.7  # of the typical amplitude: a residual that counts half, and a phase error of 40°


@dataclass(frozen=True)
class Robust:
    """½s² log(1 + |r|²/s²): least squares for residuals r below s, and flat far above."""

    threshold: float  # s

    def evaluate(self, predicted: Array, observed: Array) -> tuple[Reals, Array]:
        residuals = predicted - observed
        shares = (residuals.real**2 + residuals.imag**2) / self.threshold**2
        return self.threshold**2 * np.log1p(shares) / 2, residuals / (1 + shares)

    def stiffness(self, observed: Array) -> Reals:
        return np.ones(observed.shape)


def robust(typical: float) -> Robust:
    return Robust(OUTLIER * typical)
