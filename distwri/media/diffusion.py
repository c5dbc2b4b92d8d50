"""Diffusion, whose model is a diffusivity in each cell."""

import math

from distwri.job.job import state_grid
from distwri.job.model import limits_of
from distwri.media.acoustic import refuse_compact_features
from distwri.media.medium import Medium
from distwri.media.unknown import Unchanged, Unknown
from distwri.physics.diffusion import Diffusion
from distwri.physics.grid import Grid


class Diffusive(Medium):
    def primary_parameters(self) -> list[Unknown]:
        start, limits = self.job.model.values, limits_of(self.job.model)
        return [Unknown("diffusivity", "m2/s", start=start, transform=Unchanged(), limits=limits)]

    def equation(self, frequency: float, damping: float, grid: Grid) -> Diffusion:
        return Diffusion(state_grid(self.job), frequency)

    def shortest_wavelength(self, frequency: float) -> float:
        return math.sqrt(4 * math.pi * self.job.model.values.min() / frequency)

    def require(self) -> None:
        refuse_compact_features(self.job, 'equation = "diffusion"')
