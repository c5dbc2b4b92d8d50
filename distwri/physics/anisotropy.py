"""Transverse isotropy for P waves alone, in Alkhalifah's acoustic limit.

With v the speed along the axis, a slowness of p across the axis and q along it obeys

    (1 + 2ε) p² + q² − 2(ε − δ) v² p² q² = 1/v².
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Reals


@dataclass(frozen=True, eq=False)
class Anisotropy:
    """Thomsen's parameters, at each node of a grid."""

    epsilon: Reals
    delta: Reals
    tilt: Reals | None = None  # of the axis, in degrees from z towards x

    def mapped(self, change: Callable[[Reals], Reals]) -> "Anisotropy":
        """Such as onto another grid."""
        tilt = None if self.tilt is None else change(self.tilt)
        return Anisotropy(change(self.epsilon), change(self.delta), tilt)


def phase_speed(epsilon: Reals, delta: Reals, angle: Reals) -> Reals:
    """Over that along the axis, for fronts whose normal is so many radians from it."""
    across = np.sin(angle) ** 2
    elliptic = 1 + 2 * epsilon * across
    root = np.sqrt(elliptic**2 - 8 * (epsilon - delta) * across * (1 - across))
    return np.sqrt((elliptic + root) / 2)
