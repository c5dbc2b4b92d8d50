"""A whole medium in one file: two coupled fields, each with its own speed and its own component."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.catalogue import MediumEntry
from distwri.media.acoustic_recipes import RECIPES
from distwri.media.instruments import describe_instruments
from distwri.media.unknown import SquaredSlowness, Unknown
from distwri.media.waves import Waves
from distwri.physics.devices import Devices
from distwri.physics.five_point import FivePoint
from distwri.solvers.sparsity import Sparsity

ENTRY = MediumEntry(f"{__name__}:TwoWaves", unknowns=("velocity", "shear"))
RATIO = 1.4  # of the two speeds, in the start
COMPONENTS = "vertical", "horizontal"
COUPLING = 2e-6 * np.array([[-1, 1], [1, -1]])  # 1/m²


@dataclass(frozen=True)
class Coupled:
    """The unknowns have the shape (nz, nx, 2), and the model (2, nz, nx)."""

    scalar: FivePoint

    @property
    def sparsity(self):
        return Sparsity(self.scalar.grid.shape, 6, on_grid=True, components=2)

    def matrix(self, model):
        own = (
            sparse.kron(self.scalar.matrix(layer), sparse.coo_array(np.diag(which)), "csr")
            for layer, which in zip(model.reshape(2, -1), np.eye(2), strict=True)
        )
        coupling = sparse.kron(sparse.eye_array(self.scalar.grid.size), COUPLING, "csr")
        return sparse.csr_array(sum(own, coupling))

    def derivative(self, model):
        slopes = [self.scalar.derivative(layer).data for layer in model.reshape(2, -1)]
        rows = np.arange(len(model)).reshape(-1, 2).T.ravel()
        places = rows, rows, np.arange(len(model))
        return sparse.coo_array((np.ravel(slopes), places), (len(model),) * 3)


class TwoWaves(Waves):
    recipes = RECIPES

    @cached_property
    def slowest_speeds(self):
        return self.job.model.values / RATIO

    def primary_parameters(self):
        (fast,) = super().primary_parameters()
        limits = fast.limits and tuple(end / RATIO for end in fast.limits)
        start, transform = self.slowest_speeds, SquaredSlowness()
        return [fast, Unknown("shear", "m/s", start=start, transform=transform, limits=limits)]

    def equation(self, frequency, damping, grid):
        return Coupled(FivePoint(grid, frequency, damping))

    def instruments(self):
        return describe_instruments(self.job)

    def devices(self):
        survey, axes = self.job.survey, map(COMPONENTS.index, self.traces.kinds)
        return Devices.of(survey.sources, [None], emit), Devices.of(survey.receivers, axes, sense)


def emit(equation, points, along):
    return sparse.kron(equation.scalar.sources(points), [[1], [0.5]]).T


def sense(equation, points, along):
    return sparse.kron(equation.scalar.receivers(points), np.eye(2)[[along]])
