"""The first arrivals of a model, set against the picks."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.job.model import Model, anisotropy_of, limits_of, surface_of
from distwri.physics.anisotropy import Anisotropy
from distwri.physics.grid import Grid
from distwri.physics.surface import continuation
from distwri.traveltime.blocks import Rays, Speeds, Total
from distwri.traveltime.coarsening import Coarsening, marching_grid
from distwri.traveltime.picks import Picks
from distwri.traveltime.residuals import Residuals, residuals_of, typical

AIR_SLOWING = 3.0  # enough that no ray crosses a valley through the air
BITS = 44  # of a velocity, that count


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
        self._continuation = continuation(model.air)
        self._wholly_free = self._averaged(1.0 - self.free) == 0
        self._slowing = _slowing_in_air(model, self.marching.coarse)
        self._anisotropy = self._coarsened(anisotropy_of(model))

    def __call__(
        self,
        velocity: Reals,
        blur: float = 0.0,
        keep: bool = True,
        anisotropy: Anisotropy | None = None,
    ) -> Prediction:
        """Without `keep` the workers free their marches, since no derivative will follow.

        The anisotropy is the job's unless another is given; zeros stand for none.
        """
        picks, velocity = self.picks, np.asarray(velocity, float)
        if velocity.size != self.free.size or not (np.isfinite(velocity) & (velocity > 0)).all():
            shape = self.model.grid.shape
            raise InputError(f"the velocity must be positive and finite on the grid {shape}")
        slowness = 1 / _rounded(velocity.ravel())
        coarse = self._anisotropy if anisotropy is None else self._coarsened(anisotropy)
        speeds = Speeds(self.to_marching(slowness, blur), coarse)
        rays = Rays(self._total, picks, self.marching.coarse, speeds)
        in_free_nodes = self.to_marching(np.where(self.free, slowness, 0), blur)
        times, exposure = rays.times(in_free_nodes, keep)
        residuals = residuals_of(picks, times, exposure)
        misfit = typical(picks, residuals.values, picks.fitted)
        held_out = typical(picks, residuals.values, picks.unseen)
        velocity = velocity.reshape(self.model.grid.shape)
        return Prediction(velocity, blur, rays, times, exposure, residuals, misfit, held_out)

    def changed(self, velocity: Reals, change: Reals) -> Reals:
        """Add a flat change to the logarithm of the slowness, as far as the model allows."""
        return self._allowed(velocity, velocity.ravel() * np.exp(-change))

    def stepped(self, velocity: Reals, change: Reals) -> Reals:
        """As `changed`, to values that the rounding of another unit cannot tip."""
        return self._allowed(velocity, _rounded(velocity.ravel() * np.exp(-change)))

    def _allowed(self, velocity: Reals, result: Reals) -> Reals:
        if (limits := limits_of(self.model)) is not None:
            result = np.clip(result, np.ravel(limits[0]), np.ravel(limits[1]))
        return np.where(self.free, result, velocity.ravel()).reshape(velocity.shape)

    def to_marching(self, slowness: Reals, blur: float = 0.0) -> Reals:
        """A linear map from the job's grid. Fixed nodes take no part in the blur."""
        coarse, free = self._averaged(slowness), self._wholly_free
        if blur:
            coarse[free] = self._gaussian(coarse, blur) / self._gaussian(np.ones(free.size), blur)
        return self._slowing * coarse

    def from_marching(self, values: Reals, blur: float = 0.0) -> Reals:
        """The transpose of `to_marching`."""
        values, free = self._slowing * values, self._wholly_free
        if blur:
            values[free] /= self._gaussian(np.ones(free.size), blur)
            values[free] = self._gaussian(values, blur)
        return self._continuation.T @ self.marching.average_adjoint(values)

    def _averaged(self, values: Array) -> Reals:
        """On the marching grid, with the ground's values in the air."""
        return self.marching.average(self._continuation @ values.ravel())

    def _coarsened(self, anisotropy: Anisotropy | None) -> Anisotropy | None:
        if anisotropy is None or not (anisotropy.epsilon.any() or anisotropy.delta.any()):
            return None
        epsilon, delta, tilt = anisotropy.epsilon, anisotropy.delta, anisotropy.tilt
        if tilt is not None:
            # Tilts of 90° and −90° are one axis, and isotropic rock has none.
            strength, doubled = np.hypot(epsilon, delta), np.radians(2 * tilt)
            sine, cosine = (self._averaged(strength * part(doubled)) for part in (np.sin, np.cos))
            tilt = np.degrees(np.arctan2(sine, cosine)) / 2
        return Anisotropy(self._averaged(epsilon), self._averaged(delta), tilt)

    def _gaussian(self, values: Reals, width: float) -> Reals:
        """Smooth the free nodes' values, and return those."""
        grid, free = self.marching.coarse, self._wholly_free
        cells = np.minimum(width / np.array(grid.spacing), grid.shape)
        masked = np.where(free, values, 0).reshape(grid.shape)
        return ndimage.gaussian_filter(masked, cells, mode="constant").ravel()[free]


def _rounded(velocity: Reals) -> Reals:
    """So that a model that has been to another unit and back finds its marches kept."""
    fractions, exponents = np.frexp(velocity)
    return np.ldexp(np.rint(fractions * 2.0**BITS), exponents - BITS)


def _slowing_in_air(model: Model, grid: Grid) -> Reals:
    """Factors on the slowness. Air nodes beside the ground keep its own, for the stations there."""
    if (surface := surface_of(model)) is None:
        return np.ones(grid.size)
    beside = np.ones([3] * len(grid.shape), bool)
    in_reach = ndimage.binary_dilation(~surface.air(grid), beside)
    return np.where(in_reach, 1.0, AIR_SLOWING).ravel()
