"""A whole misfit in one file: least squares for small residuals, and their modulus for large."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class PseudoHuber:
    typical: float

    def evaluate(self, predicted, observed):
        residuals = predicted - observed
        roots = np.sqrt(1 + abs(residuals / self.typical) ** 2)
        return abs(residuals) ** 2 / (roots + 1), residuals / roots

    def stiffness(self, observed):
        return np.ones(observed.shape)
