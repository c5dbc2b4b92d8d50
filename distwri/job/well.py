"""A well's log of velocity."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Reals, real_array
from distwri.errors import InputError


@dataclass(frozen=True, eq=False)
class Well:
    """The P velocity along a borehole.

    Attributes:
        positions: of the readings, in order along the hole, as rows of (z, x) or (z, y, x).
        velocity: in m/s, along the axis of any anisotropy; NaN where the log has a gap.
        name: for the verdict and the report.
    """

    positions: Reals
    velocity: Reals
    name: str = "well"

    def __post_init__(self) -> None:
        positions = real_array(self.positions, "a well's positions")
        velocity = real_array(self.velocity, "a well's velocity")
        if positions.ndim != 2 or velocity.shape != positions.shape[:1]:
            raise InputError(f"{self.name} needs one row of positions for each velocity")
        object.__setattr__(self, "positions", positions)
        object.__setattr__(self, "velocity", velocity)
        if not np.isfinite(positions).all():
            raise InputError(f"the positions of {self.name} must be finite")
        readings = velocity[~np.isnan(velocity)]
        if len(readings) < 2 or not (np.isfinite(readings) & (readings > 0)).all():
            raise InputError(f"{self.name} needs two or more velocities, all positive and finite")
