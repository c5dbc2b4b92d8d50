"""A misfit that weighs phase above amplitude, which acoustic physics predicts poorly."""

import math
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Reals
from distwri.compiled import kernel
from distwri.objectives.misfits.robust import OUTLIER

# As shares of the typical weighted amplitude:
_WEAK = 0.3  # below this a trace is not amplified any further, since its phase means little
_VANISHING = 0.03  # the same where amplitudes mean nothing, and so must leave no mark

_AMPLITUDE_POWER = 0.25  # so an error in amplitude counts a quarter of one in phase
_FAINT_POWER = 0.05  # with none, nothing would settle the size of an estimated source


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
        squares = observed.real**2 + observed.imag**2
        return (squares / self.typical**2 + self.weak**2) ** (self.power - 1)


def phase(typical: float) -> Phase:
    return Phase(typical, OUTLIER * typical)


def phase_only(typical: float) -> Phase:
    return Phase(typical, OUTLIER * typical, _FAINT_POWER, _VANISHING)


def bare_phase(typical: float) -> Phase:
    return Phase(typical, OUTLIER * typical, 0.0, _VANISHING)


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
        factor = _compression(level, power)
        wanted_factor = _compression(wanted.real**2 + wanted.imag**2 + weak**2, power)
        residual = typical * (factor * own - wanted_factor * wanted)
        share = (residual.real**2 + residual.imag**2) / threshold**2
        values[trace], pull = threshold**2 * math.log1p(share) / 2, residual / (1 + share)
        radial = (pull.conjugate() * own).real * (power - 1) / level
        slopes[trace] = factor * (pull + radial * own)
    return values, slopes


@kernel
def _compression(level: float, power: float) -> float:
    if power == 0.25:  # roots take a fraction of a general power's time
        fourth = math.sqrt(math.sqrt(level))
        return 1 / (fourth * math.sqrt(fourth))
    return level ** ((power - 1) / 2)
