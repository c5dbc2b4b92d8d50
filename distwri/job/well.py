"""A well's log of velocity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from distwri.arrays import Array, Flags, Reals, real_array
from distwri.errors import InputError

MOST_WELLS = 1000
LONGEST_NAME = 80
_MISSING_ROWS = 3.0  # a step this many times as long as those around it is a gap
_STEPS_AROUND = 9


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
        if not isinstance(self.name, str):
            raise InputError(f"a well's name must be text, not {self.name!r:.40}")
        printable = "".join(each if each.isprintable() else " " for each in self.name)
        object.__setattr__(self, "name", printable.strip()[:LONGEST_NAME].strip() or "well")
        positions = real_array(self.positions, "a well's positions")
        velocity = real_array(self.velocity, "a well's velocity")
        if positions.ndim != 2 or velocity.shape != positions.shape[:1]:
            raise InputError(f"the well {self.name!r} needs one row of positions for each velocity")
        object.__setattr__(self, "positions", positions)
        object.__setattr__(self, "velocity", velocity)
        if not np.isfinite(positions).all():
            raise InputError(f"the positions of the well {self.name!r} must be finite")
        readings = velocity[~np.isnan(velocity)]
        if len(readings) < 2 or not (np.isfinite(readings) & (readings > 0)).all():
            raise InputError(
                f"the well {self.name!r} needs two or more velocities, all positive and finite"
            )


def are_gaps(steps: Reals) -> Flags:
    """Of the lengths from each reading to the next: those in which rows are missing."""
    return steps > _MISSING_ROWS * median_filter(steps, _STEPS_AROUND, mode="mirror")


def as_rows(wells: Sequence[Well]) -> Reals:
    """One array for all: each reading's well, counted from 0, its position and its velocity."""
    return np.vstack(
        [
            np.column_stack([np.full(len(well.velocity), number), well.positions, well.velocity])
            for number, well in enumerate(wells)
        ]
    )


def from_rows(rows: Array, names: Sequence[str]) -> list[Well]:
    rows = real_array(rows, "the wells")
    if (
        rows.ndim != 2
        or rows.shape[1] < 3
        or not np.array_equal(np.unique(rows[:, 0]), range(len(names)))
    ):
        raise InputError("the wells' readings must be rows of a well's number, position and speed")
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    parts = np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1) if len(rows) else []
    return [Well(own[:, 1:-1], own[:, -1], name) for own, name in zip(parts, names, strict=True)]
