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
        # Transposed, since a source's traces lie together.
        own, wanted = (np.ascontiguousarray(each.T, complex) for each in (predicted, observed))
        shares, slopes = np.empty(own.shape), np.empty_like(own)
        _compare(
            _pairs(own), _pairs(wanted), shares.ravel(), _pairs(slopes),
            self.typical, self.threshold, self.power, self.weak,
        )  # fmt: skip
        return self.threshold**2 / 2 * np.log1p(shares.T), slopes.T

    def stiffness(self, observed: Array) -> Reals:
        squares = observed.real**2 + observed.imag**2
        return (squares / self.typical**2 + self.weak**2) ** (self.power - 1)


def phase(typical: float) -> Phase:
    return Phase(typical, OUTLIER * typical)


def phase_only(typical: float) -> Phase:
    return Phase(typical, OUTLIER * typical, _FAINT_POWER, _VANISHING)


def bare_phase(typical: float) -> Phase:
    return Phase(typical, OUTLIER * typical, 0.0, _VANISHING)


def _pairs(values: Array) -> Reals:
    return values.ravel().view(float)


@kernel
def _compare(
    predicted: Reals,
    observed: Reals,
    shares: Reals,
    slopes: Reals,
    typical: float,
    threshold: float,
    power: float,
    weak: float,
) -> None:
    """Fill in |residual/threshold|² and the slopes. Traces are pairs of reals, which vectorise."""
    unit, sharpness = 1 / typical**2, 1 / threshold**2
    levels = np.empty(2 * len(shares))  # of the predicted traces, and then the observed ones
    for trace in range(len(shares)):
        real, imaginary = 2 * trace, 2 * trace + 1
        levels[trace] = (predicted[real] ** 2 + predicted[imaginary] ** 2) * unit + weak**2
        size = observed[real] ** 2 + observed[imaginary] ** 2
        levels[len(shares) + trace] = size * unit + weak**2
    factors = _compressions(levels, power)
    for trace in range(len(shares)):
        real, imaginary = 2 * trace, 2 * trace + 1
        factor, wanted = factors[trace], factors[len(shares) + trace]
        x, y = predicted[real], predicted[imaginary]
        miss_x = factor * x - wanted * observed[real]
        miss_y = factor * y - wanted * observed[imaginary]
        shares[trace] = share = (miss_x**2 + miss_y**2) * sharpness
        radial = (miss_x * x + miss_y * y) * unit * (power - 1) / levels[trace]
        slopes[real] = factor / (1 + share) * (miss_x + radial * x)
        slopes[imaginary] = factor / (1 + share) * (miss_y + radial * y)


@kernel
def _compressions(levels: Reals, power: float) -> Reals:
    factors = np.empty(len(levels))
    if power == 0.25:  # roots take a fraction of a general power's time
        for at in range(len(levels)):
            fourth = math.sqrt(math.sqrt(levels[at]))
            factors[at] = 1 / (fourth * math.sqrt(fourth))
    else:
        for at in range(len(levels)):
            factors[at] = levels[at] ** ((power - 1) / 2)
    return factors
