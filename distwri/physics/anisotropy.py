"""Transverse isotropy for P waves alone, in Alkhalifah's acoustic limit.

With v the speed along the axis, a slowness of p across the axis and q along it obeys

    (1 + 2ε) p² + q² − 2(ε − δ) v² p² q² = 1/v².
"""

from collections.abc import Callable
from dataclasses import dataclass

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
