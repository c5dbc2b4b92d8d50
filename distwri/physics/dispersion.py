"""Fit the compact scheme to the local wavelength, so that five points a wavelength will do.

Along an axis the scheme takes a wave of phase θ a cell for one of squared phase

    θ² + δθ⁴ + (δ² − 1/240)θ⁶ − (δ/120 + 1/6048)θ⁸ + …        with δ = β − 1/12.

β is chosen to make that error the same in all directions. What is left then depends only on the
slowness, so each node is given the slowness at which the scheme's wave has the right length.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial

from distwri.arrays import Reals

# The mean of cos⁴, cos⁶ and cos⁸ over all directions, by the number of axes.
_MEAN_COSINES = {1: (1, 1, 1), 2: (3 / 8, 5 / 16, 35 / 128), 3: (1 / 5, 1 / 7, 1 / 9)}
_BALANCED = 0.95  # of the largest phase; the error between directions is then least over all speeds
_MOST_BETA = 1 / 6  # on very oblong cells
_LARGEST_PHASE = 2 * np.pi / 3  # past three points a wavelength the series does not hold


def balanced_betas(largest_phases: Reals) -> Reals:
    """β for each axis, given kh there for the slowest wave."""
    phases = _BALANCED * largest_phases
    common_error = np.mean(phases**4) / 480  # at which the diagonals agree with the axes
    return np.minimum(1 / 12 + phases**2 / 240 + common_error / phases**2, _MOST_BETA)


@dataclass(frozen=True)
class Correction:
    """From the squared slowness m, in s²/km², to the one that the scheme needs."""

    factor: Polynomial
    limit: float  # of m; beyond it the factor stays as it is there

    @classmethod
    def fitted(cls, frequency: float, spacing: Reals, betas: Reals) -> Self:
        unit = (2e-3 * np.pi * frequency * spacing) ** 2  # θ² on each axis, for m = 1
        excess = betas - 1 / 12
        terms = excess, excess**2 - 1 / 240, -excess / 120 - 1 / 6048
        pairs = enumerate(zip(terms, _MEAN_COSINES[len(spacing)], strict=True), 1)
        coefficients = [cosine * np.sum(term * unit**power) for power, (term, cosine) in pairs]
        return cls(Polynomial([1.0, *coefficients]), _LARGEST_PHASE**2 / unit.max())

    def __call__(self, model: Reals) -> Reals:
        return model * self.factor(np.minimum(model, self.limit))

    def slopes(self, model: Reals) -> Reals:
        within = model * (model < self.limit)
        return self.factor(np.minimum(model, self.limit)) + within * self.factor.deriv()(within)


NO_CORRECTION = Correction(Polynomial([1.0]), np.inf)
