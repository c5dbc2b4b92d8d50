"""The first arrivals of a model, set against the picks."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.job.model import Model
from distwri.traveltime.blocks import Rays, Total
from distwri.traveltime.coarsening import Coarsening, marching_grid
from distwri.traveltime.picks import Picks
from distwri.traveltime.residuals import Residuals, residuals_of, typical


@dataclass(frozen=True, eq=False)
class Prediction:
    velocity: Reals
    blur: float  # the Gaussian's width by which the slowness was smoothed first, in metres
    rays: Rays
    times: Reals
    exposure: Reals  # the part of each time that is spent in free nodes
    residuals: Residuals
    misfit: float
    held_out_misfit: float


class Predictor:
    """Marches through models that are given on the job's grid."""

    def __init__(self, picks: Picks, model: Model, total: Total) -> None:
        self.picks, self.model, self._total = picks, model, total
        self.free = model.free.ravel()
        self.marching = Coarsening(model.grid, marching_grid(picks, model.grid))
        self._wholly_free = self.marching.average((~self.free).astype(float)) == 0

    def __call__(self, velocity: Reals, blur: float = 0.0) -> Prediction:
        picks, velocity = self.picks, np.asarray(velocity, float)
        if velocity.size != self.free.size or not (np.isfinite(velocity) & (velocity > 0)).all():
            shape = self.model.grid.shape
            raise InputError(f"the velocity must be positive and finite on the grid {shape}")
        slowness = 1 / velocity.ravel()
        rays = Rays(self._total, self.to_marching(slowness, blur), picks.times.shape)
        times, exposure = rays.times(self.to_marching(np.where(self.free, slowness, 0), blur))
        residuals = residuals_of(picks, times, exposure)
        misfit = typical(picks, residuals.values, picks.fitted)
        held_out = typical(picks, residuals.values, picks.picked & picks.held_out)
        velocity = velocity.reshape(self.model.grid.shape)
        return Prediction(velocity, blur, rays, times, exposure, residuals, misfit, held_out)

    def changed(self, velocity: Reals, change: Reals) -> Reals:
        """Add a flat change to the logarithm of the slowness, as far as the model allows."""
        result = velocity.ravel() * np.exp(-change)
        if self.model.bounds is not None:
            lowest, highest = self.model.bounds
            result = np.clip(result, lowest, highest)
        return np.where(self.free, result, velocity.ravel()).reshape(velocity.shape)

    def to_marching(self, slowness: Reals, blur: float = 0.0) -> Reals:
        """A linear map from the job's grid. Fixed nodes take no part in the blur."""
        coarse, free = self.marching.average(slowness), self._wholly_free
        if blur:
            coarse[free] = self._gaussian(coarse, blur) / self._gaussian(np.ones(free.size), blur)
        return coarse

    def from_marching(self, values: Reals, blur: float = 0.0) -> Reals:
        """The transpose of `to_marching`."""
        values, free = values.copy(), self._wholly_free
        if blur:
            values[free] /= self._gaussian(np.ones(free.size), blur)
            values[free] = self._gaussian(values, blur)
        return self.marching.average_adjoint(values)

    def _gaussian(self, values: Reals, width: float) -> Reals:
        """Smooth the free nodes' values, and return those."""
        grid, free = self.marching.coarse, self._wholly_free
        cells = np.minimum(width / np.array(grid.spacing), grid.shape)
        masked = np.where(free, values, 0).reshape(grid.shape)
        return ndimage.gaussian_filter(masked, cells, mode="constant").ravel()[free]
