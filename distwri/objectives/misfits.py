"""Measures of data misfit other than least squares. Each acts on weighted traces, one by one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distwri.arrays import Array, Reals
from distwri.compiled import kernel

# As shares of the typical weighted amplitude:
_OUTLIER = 0.7  # a residual this large counts half; it is a phase error of 40°
_WEAK = 0.3  # below this a trace is not amplified any further, since its phase means little
_VANISHING = 0.03  # the same where amplitudes mean nothing, and so must leave no mark
_AMPLITUDE_POWER = 0.25  # so an error in amplitude counts a quarter of one in phase
_FAINT_POWER = 0.05  # with none, nothing would settle the size of an estimated source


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
    threshold: float
    power: float = _AMPLITUDE_POWER  # α
    weak: float = _WEAK  # ε

    def evaluate(self, predicted: Array, observed: Array) -> tuple[Reals, Array]:
        own, wanted = (np.ravel(each).astype(complex, copy=False) for each in (predicted, observed))
        values, slopes = _phase_misfit(
            own, wanted, self.typical, self.threshold, self.power, self.weak
        )
        return values.reshape(observed.shape), slopes.reshape(observed.shape)

    def stiffness(self, observed: Array) -> Reals:
        return (_squares(observed) / self.typical**2 + self.weak**2) ** (self.power - 1)


@kernel
def _phase_misfit(
    predicted: Array, observed: Array, typical: float, threshold: float, power: float, weak: float
) -> tuple[Reals, Array]:
    values, slopes = np.zeros(len(predicted)), np.zeros_like(predicted)
    for trace in range(len(predicted)):
        own, wanted = predicted[trace] / typical, observed[trace] / typical
        if own == wanted:  # as on every trace that has no weight
            continue
        level = own.real**2 + own.imag**2 + weak**2
        factor = level ** ((power - 1) / 2)
        wanted_factor = (wanted.real**2 + wanted.imag**2 + weak**2) ** ((power - 1) / 2)
        residual = typical * (factor * own - wanted_factor * wanted)
        share = (residual.real**2 + residual.imag**2) / threshold**2
        values[trace], pull = threshold**2 * math.log1p(share) / 2, residual / (1 + share)
        radial = (pull.conjugate() * own).real * (power - 1) / level
        slopes[trace] = factor * (pull + radial * own)
    return values, slopes


MISFITS: dict[str, Callable[[float], Misfit | None]] = {  # each takes the typical amplitude
    "least-squares": lambda typical: None,
    "robust": lambda typical: Robust(_OUTLIER * typical),
    "phase": lambda typical: Phase(typical, _OUTLIER * typical),
    "phase-only": lambda typical: Phase(typical, _OUTLIER * typical, _FAINT_POWER, _VANISHING),
}


def misfit_for(name: str, data: Array, weights: Reals) -> Misfit | None:
    """The named misfit, on the scale of one frequency's data: its median weighted amplitude."""
    amplitudes = np.nan_to_num(abs(weights * data))
    return MISFITS[name](float(np.median(amplitudes[amplitudes > 0])) if amplitudes.any() else 1.0)


def _squares(values: Array) -> Reals:
    return values.real**2 + values.imag**2
