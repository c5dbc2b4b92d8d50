"""Measures of data misfit other than least squares. Each acts on weighted traces, one by one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distwri.arrays import Array, Reals

# As shares of the typical weighted amplitude:
_OUTLIER = 0.7  # a residual this large counts half; it is a phase error of 40°
_WEAK = 0.3  # below this a trace is not amplified any further, since its phase means little
_AMPLITUDE_POWER = 0.25  # so an error in amplitude counts a quarter of one in phase


class Misfit(Protocol):
    def evaluate(self, predicted: Array, observed: Array) -> tuple[Reals, Array]:
        """Return each trace's value, and the slope g for which it changes by Re ḡ δpredicted."""

    def stiffness(self, observed: Array) -> Reals:
        """About the largest curvature near a perfect fit, where least squares has one."""


@dataclass(frozen=True)
class Robust:
    """Cauchy's ½s² log(1 + |r|²/s²): least squares for residuals r below s, and flat far above."""

    threshold: float  # s

    def evaluate(self, predicted: Array, observed: Array) -> tuple[Reals, Array]:
        residuals = predicted - observed
        shares = _squares(residuals) / self.threshold**2
        return self.threshold**2 * np.log1p(shares) / 2, residuals / (1 + shares)

    def stiffness(self, observed: Array) -> Reals:
        return np.ones(observed.shape)


@dataclass(frozen=True)
class Phase:
    """The robust misfit between traces whose amplitudes are compressed towards the typical one.

    A value z becomes z (|z/typical|² + ε²)^((α − 1)/2), which keeps its phase and raises its
    amplitude to the power α.
    """

    typical: float
    robust: Robust
    power: float = _AMPLITUDE_POWER  # α

    def evaluate(self, predicted: Array, observed: Array) -> tuple[Reals, Array]:
        levels = self._levels(predicted)
        factors = levels ** ((self.power - 1) / 2)
        target = observed * np.sqrt(self.stiffness(observed))
        values, slopes = self.robust.evaluate(factors * predicted, target)
        radial = (slopes.conj() * predicted).real * (self.power - 1) / (levels * self.typical**2)
        return values, factors * (slopes + radial * predicted)

    def stiffness(self, observed: Array) -> Reals:
        return self._levels(observed) ** (self.power - 1)

    def _levels(self, values: Array) -> Reals:
        return _squares(values) / self.typical**2 + _WEAK**2


MISFITS: dict[str, Callable[[float], Misfit | None]] = {  # each takes the typical amplitude
    "least-squares": lambda typical: None,
    "robust": lambda typical: Robust(_OUTLIER * typical),
    "phase": lambda typical: Phase(typical, Robust(_OUTLIER * typical)),
}


def misfit_for(name: str, data: Array, weights: Reals) -> Misfit | None:
    """The named misfit, on the scale of one frequency's data: its median weighted amplitude."""
    amplitudes = np.nan_to_num(abs(weights * data))
    return MISFITS[name](float(np.median(amplitudes[amplitudes > 0])) if amplitudes.any() else 1.0)


def _squares(values: Array) -> Reals:
    return values.real**2 + values.imag**2
