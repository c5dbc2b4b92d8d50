"""The grid on which each frequency is solved: coarser than the model's to save time, or finer."""

import numpy as np

from distwri.arrays import Reals
from distwri.job.job import Job
from distwri.physics.grid import Grid
from distwri.physics.resampled import respaced

_CLOSE_ENOUGH = 1.15  # a spacing within this factor of the model's is not worth resampling for
_MOST_REFINEMENT = 2.0
_FEWEST_CELLS = 16  # on an axis
_INACCURATE_CELLS = 3  # around a source, on a coarser grid
_UNBOUNDED_SLOWING = 0.7  # without bounds, allow for velocities this share of the start's lowest


def grids_of(job: Job) -> list[Grid]:
    """One for each frequency. A coarser one suits any model within the bounds."""
    model, points = job.model, job.physics.points_per_wavelength
    grid, frequencies = model.grid, job.survey.frequencies.tolist()
    if not points:
        return [grid] * len(frequencies)
    own, slowest = np.array(grid.spacing), model.values.min()
    allowed = min(slowest, model.bounds[0] if model.bounds else _UNBOUNDED_SLOWING * slowest)
    # In 3-D, half the spacing would cost 64 times the work.
    finest = own / (_MOST_REFINEMENT if len(own) < 3 else 1.0)
    coarsest = np.minimum(
        own * (np.array(grid.shape) - 1) / _FEWEST_CELLS,
        np.median(job.survey.offsets) / (2 * _INACCURATE_CELLS),
    )

    def suiting(frequency: float) -> Grid:
        wanted = own.clip(allowed / frequency / points, slowest / frequency / points)
        spacing = wanted.clip(finest, np.maximum(coarsest, own))
        changed = np.maximum(spacing / own, own / spacing).max() > _CLOSE_ENOUGH
        return respaced(grid, spacing) if changed else grid

    return [suiting(frequency) for frequency in frequencies]


def nearest_offsets(job: Job) -> Reals:
    """For each frequency, the distance from a source within which a coarser grid misleads."""
    own = max(job.model.grid.spacing)
    widest = np.array([max(grid.spacing) for grid in grids_of(job)])
    return np.where(widest > _CLOSE_ENOUGH * own, _INACCURATE_CELLS * widest, 0.0)
