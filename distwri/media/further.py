"""Quality and density, as unknowns beside the velocity.

With m̄ the mean of the start's squared slowness, quality's layer is m̄ (1 + 1/Q) and density's is
m̄ ρ/ρ₀, where ρ₀ is the given density or Gardner's. So all layers are positive and of one size, and
the same relative change in any of them changes the waves about as much. A medium that steps in
logarithms needs no such unit, and takes 1 for m̄.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.job.job import Job
from distwri.job.model import Model, squared_slowness, velocity_of, water_of
from distwri.media.unknown import Unknown
from distwri.objectives.regularisation import Weights
from distwri.physics.maps import Affine, Gardner, Map, gardner_density

_LOWEST_QUALITY = 5.0  # below this a wave dies within two cycles
_LOSSLESS = 1e4  # a finite Q, so that every format can hold it
_BLUR = 2.0  # amplitudes resolve less than phases
_DENSITY_RANGE = 3.0  # without bounds, it may be so many times its start, or that much less


@dataclass(frozen=True)
class Loss:
    unit: float  # m̄

    def to_layer(self, values: Reals, first: Reals | None) -> Reals:
        return self.unit * (1 + 1 / values)

    def to_values(self, layer: Reals, first: Reals) -> Reals:
        with np.errstate(divide="ignore"):
            return 1 / (layer / self.unit - 1).clip(0)

    def map(self, index: int, layers: int) -> Map:
        """To 1/Q."""
        return Affine(index, layers, 1 / self.unit, -1.0)


@dataclass(frozen=True, eq=False)
class RelativeDensity:
    unit: float  # m̄
    given: Reals
    water: Flags | None = None  # if given, ρ₀ follows Gardner's rule elsewhere

    def to_layer(self, values: Reals, first: Reals | None) -> Reals:
        return self.unit * (values / self._base(first))

    def to_values(self, layer: Reals, first: Reals) -> Reals:
        return self._base(first) * layer / self.unit

    def map(self, index: int, layers: int) -> Map:
        if self.water is None:
            return Affine(index, layers, self.given.ravel() / self.unit)
        return Gardner(Affine(0, layers), self.water.ravel(), Affine(index, layers, 1 / self.unit))

    def _base(self, first: Reals | None) -> Reals:
        if self.water is None or first is None:
            return self.given
        return gardner_density(velocity_of(first), self.water)


def further_parameters(job: Job, unit: float) -> list[Unknown]:
    makers = {"quality": quality_of, "density": density_of}
    return [make(job, unit) for name, make in makers.items() if name in job.inversion.unknowns]


def map_of(name: str, parameters: Sequence[Unknown]) -> Map | None:
    """From the model to 1/Q or to the density, if that is among its parameters."""
    for index, each in enumerate(parameters):
        if each.name == name:
            transform: Any = each.transform
            return transform.map(index, len(parameters))
    return None


def quality_of(job: Job, unit: float) -> Unknown:
    model, settings = job.model, job.inversion
    given = np.broadcast_to(_LOSSLESS if model.quality is None else model.quality, model.grid.shape)
    free = given[model.free]
    usual = free.min(initial=_LOWEST_QUALITY), free.max(initial=_LOSSLESS)
    lowest, highest = usual if model.quality_bounds is None else model.quality_bounds
    return Unknown(
        "quality",
        start=np.where(model.free, highest, _LOSSLESS) if model.quality is None else given,
        transform=Loss(unit),
        limits=(lowest, highest),
        **_freedom(settings.quality_scale, settings.quality_variation),
    )


def density_of(job: Job, unit: float) -> Unknown:
    """A given density may be in any unit."""
    model, settings = job.model, job.inversion
    water = water_of(model) if model.follows_gardner else None
    if water is None:
        start = np.broadcast_to(1.0 if model.density is None else model.density, model.grid.shape)
    else:
        start = gardner_density(velocity_of(squared_slowness(model.values)), water)
    limits = model.density_bounds
    return Unknown(
        "density",
        "kg/m3" if model.follows_gardner else "",
        bounds=(unit / _DENSITY_RANGE, unit * _DENSITY_RANGE) if limits is None else None,
        start=start,
        transform=RelativeDensity(unit, start, water),
        limits=None if limits is None else (limits[0], limits[1]),
        **_freedom(settings.density_scale, settings.density_variation),
    )


def unit_of(model: Model) -> float:
    return float(squared_slowness(model.values[~model.air]).mean())


def _freedom(scale: float | None, variation: tuple[float, ...] | None) -> dict[str, Any]:
    own = None if variation is None else Weights(log_variation=variation)
    return {"scale": scale or 1.0, "regulariser": own, "blur": _BLUR}
