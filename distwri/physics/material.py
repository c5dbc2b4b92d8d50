"""Slowness, loss and density on the model's nodes, as functions of the optimiser's model.

That model has one layer for each unknown. The first is the squared slowness m. With m̄ the mean of
its start, quality's layer is m̄ (1 + 1/Q) and density's is m̄ ρ/ρ₀, where ρ₀ is the given density or
Gardner's. So all are positive and of one size, and the same relative change in any of them changes
the waves about as much.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from distwri.arrays import Flags, Reals, Sparse

WATER_DENSITY = 1020.0  # kg/m³
FASTEST_WATER = 1560.0  # m/s
_FACTOR, _EXPONENT = 310.0, 0.25  # ρ = 310 v^¼, in kg/m³ and m/s


def gardner_density(velocity: Reals, water: Flags) -> Reals:
    return np.where(water, WATER_DENSITY, _FACTOR * velocity**_EXPONENT)


@dataclass(frozen=True, eq=False)
class Material:
    """Models and results are flat. Slopes are (nodes, layers · nodes)."""

    layers: tuple[str, ...]  # velocity first
    unit: float  # m̄
    given_density: Reals | float = 1.0
    water: Flags | None = None  # if given, ρ₀ follows Gardner's rule elsewhere

    @property
    def density_varies(self) -> bool:
        return "density" in self.layers or self.water is not None

    def slowness(self, model: Reals) -> Reals:
        """Squared."""
        return self._layer(model, "velocity")

    def loss(self, model: Reals) -> Reals:
        """1/Q."""
        return self._layer(model, "quality") / self.unit - 1

    def density(self, model: Reals) -> Reals:
        base = self.base_density(self.slowness(model))
        if "density" not in self.layers:
            return base
        return base * self._layer(model, "density") / self.unit

    def base_density(self, slowness: Reals) -> Reals:
        """ρ₀."""
        if self.water is None:
            return np.broadcast_to(self.given_density, slowness.shape)
        return gardner_density(1e3 / np.sqrt(slowness), self.water)

    def slowness_slopes(self, model: Reals) -> Sparse:
        return self._in_layer("velocity", np.ones_like(self.slowness(model)))

    def loss_slopes(self, model: Reals) -> Sparse:
        return self._in_layer("quality", np.full_like(self.slowness(model), 1 / self.unit))

    def density_slopes(self, model: Reals) -> Sparse:
        density, slowness = self.density(model), self.slowness(model)
        slopes = sparse.csr_array((len(density), len(model)))
        if self.water is not None:  # ρ ∝ v^¼ ∝ m^−⅛ in rock
            in_rock = -_EXPONENT / 2 * density / slowness
            slopes += self._in_layer("velocity", np.where(self.water, 0, in_rock))
        if "density" in self.layers:
            slopes += self._in_layer("density", density / self._layer(model, "density"))
        return slopes

    def _layer(self, model: Reals, name: str) -> Reals:
        return model.reshape(len(self.layers), -1)[self.layers.index(name)]

    def _in_layer(self, name: str, slopes: Reals) -> Sparse:
        nodes = len(slopes)
        return sparse.diags_array(
            slopes,
            offsets=nodes * self.layers.index(name),
            shape=(nodes, nodes * len(self.layers)),
            format="csr",
        )
