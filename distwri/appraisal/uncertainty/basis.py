"""The few thousand cosines of the priors in which the Hessian is formed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from distwri.appraisal.uncertainty.prior import Prior
from distwri.arrays import Flags, Reals
from distwri.optimize.smoothing import squared_wavenumbers


@dataclass(frozen=True, eq=False)
class Basis:
    """Its coordinates have unit variance under the priors. Those of velocity come first."""

    priors: Sequence[Prior]  # one for each layer
    chosen: Flags  # (layers, *shape)
    model: Reals  # likewise; the priors are for its logarithm

    @classmethod
    def leading(cls, priors: Sequence[Prior], model: Reals, wavelength: float, rank: int) -> Self:
        """The cosines with the most variance, among those that waves of this length can see."""
        grid = priors[0].grid
        # Scattering reaches twice the waves' own wavenumber.
        fading = squared_wavenumbers(grid.shape, wavelength / (4 * np.pi) / np.array(grid.spacing))
        merits = np.array([np.log(each.spread**2 * each.spectrum) - fading for each in priors])
        chosen = np.zeros(merits.shape, bool)
        chosen.flat[np.argsort(-merits, axis=None, kind="stable")[:rank]] = True
        return cls(priors, chosen, model.reshape(merits.shape))

    @property
    def rank(self) -> int:
        return int(self.chosen.sum())

    def slopes(self, gradients: Reals) -> Reals:
        """Turn (count, parameters) derivatives by the model into (count, rank) ones."""
        relative = gradients.reshape(-1, *self.model.shape) * self.model
        return np.hstack(
            [
                prior.slopes(relative[:, layer])[:, self.chosen[layer]]
                for layer, prior in enumerate(self.priors)
            ]
        )

    def fields(self, coordinates: Reals, others: Reals | None = None, layer: int = 0) -> Reals:
        """(count, *shape) changes of a layer's logarithm, from (count, rank) coordinates.

        `others` holds the coefficients of the cosines outside the basis, which are otherwise zero.
        """
        own, first = self.chosen[layer], self.chosen[:layer].sum()
        coefficients = np.zeros((len(coordinates), *own.shape)) if others is None else others.copy()
        coefficients[:, own] = coordinates[:, first : first + own.sum()]
        return self.priors[layer].fields(coefficients)

    def coordinates(self, field: Reals) -> Reals:
        """Of a change of the first layer's logarithm, as far as the basis holds it."""
        own = self.priors[0].coefficients(field)[self.chosen[0]]
        return np.pad(own, (0, self.rank - len(own)))
