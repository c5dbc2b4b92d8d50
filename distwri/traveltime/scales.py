"""The lengths of a survey, from which the tomography takes its smoothing."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Reals
from distwri.job.model import Model, burial_of
from distwri.physics.grid import nodes_of
from distwri.traveltime.picks import Picks

SIDEWAYS = 4.0  # how much further the smoothing reaches along layers than across them
FLAT_SPREAD = 0.35  # of the long offsets: stations within this range of depths lie on one side
COARSEST = 0.25  # of the long offsets, about the depth to which rays dive
FINEST = 0.4  # of the Fresnel zone's width, as the shortest wavelength of a change
LEVELS = 8  # steps in which the smoothing shrinks from the one to the other
LONG_QUANTILE = 0.95  # of the offsets
DEPTH_QUANTILES = (0.02, 0.98)  # of the stations, so that a few odd ones do not count
MOSTLY_BELOW = 2 / 3  # of the free nodes, under the stations of a surface survey
UNIFORM = 1e-6  # the range of a start's velocities, over the largest


@dataclass(frozen=True, eq=False)
class Scales:
    """Lengths in metres."""

    offset: float  # the mean
    reach: float  # the long offsets
    wavelength: float  # in the free part of the start
    stretch: Reals  # for each axis, the length of smoothing against that in depth

    @property
    def from_above(self) -> bool:
        """Whether this is a surface survey."""
        return bool(self.stretch[-1] > 1)

    def smoothing(self, number: int) -> float:
        """One over the highest wavenumber that step `number` resolves."""
        finest = FINEST * np.sqrt(self.wavelength * self.offset) / (2 * np.pi)
        coarsest = max(COARSEST * self.reach, finest)
        return float(coarsest * (finest / coarsest) ** min(1, (number + 1) / LEVELS))


def scales_of(picks: Picks, model: Model) -> Scales:
    offsets = picks.offsets[picks.fitted_off_source]
    reach = float(np.quantile(offsets, LONG_QUANTILE))
    depths = np.concatenate([burial_of(model, side[picks.fitted]) for side in picks.ends])
    free = model.free if model.free.any() else ~model.free
    below = np.mean(burial_of(model, nodes_of(model.grid))[free] >= np.median(depths))
    stretch = np.ones(len(model.grid.shape))
    depth_range = np.ptp(np.quantile(depths, DEPTH_QUANTILES))
    if depth_range < FLAT_SPREAD * reach and below > MOSTLY_BELOW:
        stretch[1:] = SIDEWAYS
    slowness = np.mean(1 / model.values[free])
    if is_uniform(model.values[free]):  # a mere guess
        slowness = max(picks.times[picks.fitted].mean(), picks.period) / offsets.mean()
    return Scales(float(offsets.mean()), reach, float(picks.period / slowness), stretch)


def is_uniform(velocities: Reals) -> bool:
    return bool(np.ptp(velocities) <= UNIFORM * velocities.max())
