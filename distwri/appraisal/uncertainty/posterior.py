"""The prior, narrowed by the data within a basis, and left as it is outside."""

import numpy as np
from scipy import linalg

from distwri.appraisal.uncertainty.basis import Basis
from distwri.arrays import Reals, batches

_BATCH_VALUES = 2**22
_NOISE_ROUNDS = 50


class Posterior:
    """Of the layers' logarithms. The basis's coordinates have the covariance (I + H)⁻¹."""

    def __init__(self, basis: Basis, hessian: Reals) -> None:
        self.basis, identity = basis, np.eye(basis.rank)
        factor = linalg.cholesky(identity + hessian, lower=True, overwrite_a=True)
        self._root = linalg.solve_triangular(factor, identity, lower=True)  # RᵀR = (I + H)⁻¹

    @property
    def settled(self) -> float:
        """How many of the coordinates the data has settled, counting parts."""
        return float(self.basis.rank - np.linalg.norm(self._root) ** 2)

    def variance(self, layer: int) -> Reals:
        prior, chosen = self.basis.priors[layer], self.basis.chosen[layer]
        variance = prior.variance(~chosen)
        for batch in batches(self.basis.rank, max(_BATCH_VALUES // chosen.size, 1)):
            variance += np.sum(self.basis.fields(self._root[batch], layer=layer) ** 2, axis=0)
        return variance

    def samples(self, count: int, random: np.random.Generator) -> Reals:
        coordinates = random.standard_normal((count, self.basis.rank)) @ self._root
        others = random.standard_normal((count, *self.basis.chosen[0].shape))
        return self.basis.fields(coordinates, others)

    def step(self, gradient: Reals, layer: int) -> Reals:
        """Of one layer: the Gauss-Newton step against a flat gradient by the model."""
        (slopes,) = self.basis.slopes(gradient[None])
        return -self.basis.fields((self._root @ slopes @ self._root)[None], layer=layer)[0]

    def recovered(self, change: Reals) -> Reals:
        """What an inversion would show of a small change of the truth: (I + H)⁻¹H of it."""
        coordinates = self.basis.coordinates(change)
        return self.basis.fields((coordinates - self._root @ coordinates @ self._root)[None])[0]


def overfitting(hessian: Reals, numbers: int) -> float:
    """The factor by which the variance of so many fitted numbers understates that of their noise.

    A fit takes one degree of freedom for each coordinate that it settles.
    """
    curvatures, factor = linalg.eigvalsh(hessian).clip(0), 1.0
    for _ in range(_NOISE_ROUNDS):
        settled = np.sum(curvatures / (curvatures + factor))
        factor = numbers / max(numbers - settled, 1.0)
    return factor
