"""Maps from the optimiser's flat model, which has one layer for each parameter, to the nodes."""

import cmath
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Flags, Reals, Sparse, rows_times

WATER_DENSITY = 1020.0  # kg/m³
FASTEST_WATER = 1560.0  # m/s
_FACTOR, _EXPONENT = 310.0, 0.25  # ρ = 310 v^¼, in kg/m³ and m/s


class Map(Protocol):
    def __call__(self, model: Reals) -> Reals:
        """Return one value for each node."""

    def slopes(self, model: Reals) -> Sparse:
        """Return their (nodes, parameters) derivative, in compressed rows."""

    def at(self, nodes: Array) -> "Map":
        """For models that have only the nodes of these flat indices."""


@dataclass(frozen=True, eq=False)
class Affine:
    """`factor` times one of the model's layers, plus `shift`."""

    index: int = 0
    layers: int = 1
    factor: Reals | float = 1.0
    shift: float = 0.0

    def __call__(self, model: Reals) -> Reals:
        return self.factor * model.reshape(self.layers, -1)[self.index] + self.shift

    def slopes(self, model: Reals) -> Sparse:
        nodes = len(model) // self.layers
        columns, starts = self.index * nodes + np.arange(nodes), np.arange(nodes + 1)
        return sparse.csr_array(
            (self.factor * np.ones(nodes), columns, starts), (nodes, len(model))
        )

    def at(self, nodes: Array) -> Self:
        is_array = isinstance(self.factor, np.ndarray)
        return replace(self, factor=np.take(self.factor, nodes)) if is_array else self


@dataclass(frozen=True, eq=False)
class Fixed:
    values: Reals

    def __call__(self, model: Reals) -> Reals:
        return self.values

    def slopes(self, model: Reals) -> Sparse:
        return sparse.csr_array((len(self.values), len(model)))

    def at(self, nodes: Array) -> "Fixed":
        return Fixed(self.values[nodes])


@dataclass(frozen=True, eq=False)
class Gardner:
    """The density that Gardner's rule gives a squared slowness in s²/km², times any `factor`."""

    slowness: Map
    water: Flags
    factor: Map | None = None

    def __call__(self, model: Reals) -> Reals:
        return self._by_rule(model) * (self.factor(model) if self.factor else 1.0)

    def slopes(self, model: Reals) -> Sparse:
        in_rock = -_EXPONENT / 2 * self(model) / self.slowness(model)  # ρ ∝ v^¼ ∝ m^−⅛
        slopes = rows_times(np.where(self.water, 0, in_rock), self.slowness.slopes(model))
        if self.factor:
            slopes += rows_times(self._by_rule(model), self.factor.slopes(model))
        return slopes

    def at(self, nodes: Array) -> "Gardner":
        factor = self.factor and self.factor.at(nodes)
        return Gardner(self.slowness.at(nodes), self.water[nodes], factor)

    def _by_rule(self, model: Reals) -> Reals:
        return gardner_density(1e3 / np.sqrt(self.slowness(model)), self.water)


def gardner_density(velocity: Reals, water: Flags) -> Reals:
    return np.where(water, WATER_DENSITY, _FACTOR * velocity**_EXPONENT)


def loss_factor(omega: complex, reference_frequency: float | None) -> complex:
    """κ, for which a lossy slowness is (1 + κ/Q) times the plain one.

    It is i/2. Kolsky and Futterman's causal form adds −ln(ω/ω₀)/π to that.
    """
    if reference_frequency is None:
        return 0.5j
    return -cmath.log(-1j * omega / (2 * np.pi * reference_frequency)) / np.pi
