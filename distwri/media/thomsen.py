"""Thomsen's ε and δ, as unknowns beside the velocity.

Their layers are m̄ (1 + 2ε) and m̄ (1 + 2δ), with m̄ as for the other further parameters.
"""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Reals
from distwri.job.job import Job, is_on_surface
from distwri.job.model import THOMSEN_LIMITS
from distwri.media.unknown import Unknown
from distwri.objectives.regularisation import Weights
from distwri.physics.maps import Affine, Map

THOMSEN = tuple(THOMSEN_LIMITS)

_BLUR, _SIDEWAYS = 6.0, 4.0  # only travel times tell of anisotropy, so it must stay smooth
# δ changes the waves little. From the surface they say so little of it that it would follow noise.
_DELTA_SCALE, _DELTA_SCALE_ON_SURFACE = 1.5, 0.3
_VARIATION = 2.0  # the weight of their `log_variation` in depth


@dataclass(frozen=True)
class Thomsen:
    unit: float  # m̄

    def to_layer(self, values: Reals, first: Reals | None) -> Reals:
        return self.unit * (1 + 2 * values)

    def to_values(self, layer: Reals, first: Reals) -> Reals:
        return (layer / self.unit - 1) / 2

    def map(self, index: int, layers: int) -> Map:
        return Affine(index, layers, 0.5 / self.unit, -0.5)


def finds_anisotropy(job: Job) -> bool:
    return "anisotropy" in job.inversion.unknowns


def holds_delta(job: Job) -> bool:
    """From the surface, any δ fits the data as well as another, with the depths stretched."""
    return is_on_surface(job) and not job.model.wells


def thomsen_parameters(job: Job, unit: float) -> list[Unknown]:
    shape, sideways = job.model.grid.shape, _SIDEWAYS if is_on_surface(job) else 1.0
    by_axis = np.array([1.0] + [sideways] * (len(shape) - 1))
    scales = 1.0, _DELTA_SCALE_ON_SURFACE if is_on_surface(job) else _DELTA_SCALE
    return [
        Unknown(
            name,
            start=np.zeros(shape) if (given := getattr(job.model, name)) is None else given,
            transform=Thomsen(unit),
            limits=THOMSEN_LIMITS[name],
            scale=scale,
            blur=_BLUR * by_axis,
            even=True,
            regulariser=Weights(log_variation=tuple(_VARIATION * by_axis)),
        )
        for name, scale in zip(THOMSEN, scales, strict=True)
        if finds_anisotropy(job)
    ]
