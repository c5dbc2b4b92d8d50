"""How far a model misses a well, in velocity and in depth."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from distwri.arrays import Reals
from distwri.job.model import Model, burial_of
from distwri.job.well import Well
from distwri.wells.pull import free_samples
from distwri.wells.samples import Samples, samples_of

_STEPS_IN_A_CELL = 4
_SHALLOWEST = 2.0  # resolutions; above that depth a share of it says little


@dataclass(frozen=True, eq=False)
class Mistie:
    """Arrays run down the hole. Positive figures say that the model is too fast, or too deep."""

    samples: Samples
    resolution: float  # m
    logged: Reals  # m/s, averaged to the resolution
    modelled: Reals  # likewise
    shifts: Reals  # m: the depth at which the model reaches the log's time, less the true one
    depths: Reals  # m below the surface, or else below the model's top

    @property
    def errors(self) -> Reals:
        """As shares of the log's velocity."""
        return self.modelled / self.logged - 1

    @property
    def mean(self) -> float:
        return float(np.average(self.errors, weights=self.samples.lengths))

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.average(self.errors**2, weights=self.samples.lengths)))

    @property
    def at_bottom(self) -> tuple[float, float]:
        """The shift in metres, and as a share of the depth."""
        return self._shift(-1)

    @property
    def largest(self) -> tuple[float, float]:
        """Likewise, where that share is largest."""
        deep = self.depths >= min(_SHALLOWEST * self.resolution, self.depths.max())
        return self._shift(int(np.argmax(np.where(deep, abs(self.shifts / self.depths), -1))))

    def down_to(self, count: int) -> "Mistie":
        """Of so many samples from the top."""
        kept = np.arange(len(self.samples)) < count
        parts = self.logged, self.modelled, self.shifts, self.depths
        return Mistie(self.samples.only(kept), self.resolution, *(part[kept] for part in parts))

    def _shift(self, index: int) -> tuple[float, float]:
        return float(self.shifts[index]), float(self.shifts[index] / self.depths[index])


def mistie_of(model: Model, velocities: Reals, well: Well, resolution: float) -> Mistie | None:
    """Of velocities on the model's grid. None if the log meets none of its free nodes."""
    if not len(samples := free_samples(model, samples_of(model, downwards(well)))):
        return None
    averages = samples.averaged(resolution), samples.averaged(resolution, velocities)
    depths = burial_of(model, samples.positions).clip(model.grid.spacing[0] / 2)
    return Mistie(samples, resolution, *averages, _shifts(samples, velocities), depths)


def downwards(well: Well) -> Well:
    """Some logs are listed from the bottom up."""
    if well.positions[-1, 0] >= well.positions[0, 0]:
        return well
    return replace(well, positions=well.positions[::-1], velocity=well.velocity[::-1])


def _shifts(samples: Samples, velocities: Reals) -> Reals:
    """Times are vertical, from the top of the log. In a gap the log takes the model's time, and a
    hole that runs level or rises adds none."""
    depths = samples.positions[:, 0]
    reached = np.maximum.accumulate(depths)
    steepness = np.gradient(reached, samples.distances) if len(samples) > 1 else 1.0
    lags = (samples.slownesses - samples.read(1 / velocities)) * steepness * samples.lengths
    levels, times = _times_down(samples, velocities)
    logged = np.interp(depths, levels, times) + np.cumsum(lags) - lags / 2
    return np.interp(logged, times, levels) - depths


def _times_down(samples: Samples, velocities: Reals) -> tuple[Reals, Reals]:
    """Depths and the model's times at them: down the hole, and straight on beyond both its ends."""
    grid, depths = samples.grid, samples.positions[:, 0]
    top, step, rows = grid.origin[0], grid.spacing[0], grid.shape[0]
    levels = top + step * np.arange(-rows, 3 * rows, 1 / _STEPS_IN_A_CELL)
    path = samples.positions[depths >= np.maximum.accumulate(depths)]
    across = (np.interp(levels, path[:, 0], each) for each in path.T[1:])
    points = np.column_stack([levels.clip(top, top + step * (rows - 1)), *across])
    slownesses = grid.interpolation(points) @ (1 / velocities).ravel()
    return levels, cumulative_trapezoid(slownesses, levels, initial=0)
