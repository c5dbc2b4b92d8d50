"""The paper's set-ups. They follow the authors' scripts where those differ from the text.

As there, the data comes from a grid twice as fine, and nothing keeps the model positive.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from distwri.arrays import Array, Reals
from distwri.inversion.simulate import simulate_experiments
from distwri.job.model import squared_slowness
from distwri.job.settings import Inversion
from distwri.objectives.experiments import Experiments
from distwri.objectives.problem import Problem
from distwri.physics.diffusion import Diffusion
from distwri.physics.five_point import FivePoint
from distwri.physics.grid import Grid


@dataclass(frozen=True)
class Case:
    problem: Problem
    truth: Reals

    def at(self, penalty: float | tuple[float, ...], **settings: object) -> Problem:
        """The problem at this λ̃ or these; infinity gives the reduced method."""
        method = (
            {"method": "reduced"}
            if penalty == math.inf
            else {"method": "penalty", "penalty": penalty}
        )
        return replace(self.problem, inversion=self.problem.inversion.replace(**method, **settings))

    def error(self, model: Array) -> float:
        return float(np.linalg.norm(model - self.truth) / np.linalg.norm(self.truth))


def resistivity() -> Case:
    """Diffusion on [0, 1] at ω = 20π, with a source and a receiver at each end."""

    def set_up(nodes: int) -> tuple[Experiments, Reals]:
        ends = 10 * math.sqrt(nodes - 1) * sparse.eye_array(nodes, format="csr")[[0, -1]]
        truth = 1 + np.exp(-10 * (np.linspace(0, 1, nodes - 1) - 0.5) ** 2)
        return Experiments(Diffusion(Grid([nodes], 1 / (nodes - 1)), 10.0), ends.T, ends), truth

    experiments, truth = set_up(101)
    recorded = replace(experiments, data=simulate_experiments(*set_up(201)).data)
    settings = Inversion(
        optimizer="gauss-newton", smoothing=1e-6, tolerance=1e-9, cg_tolerance=1e-3
    )
    differences = Grid([100], 1 / 99).differences()
    return Case(Problem(np.ones(100), [recorded], settings, differences=differences), truth)


def ultrasound(refinement: int = 2) -> Case:
    """Two fast blobs in a 1 km square at 5 Hz, inside a ring of stations."""
    z, x = np.mgrid[0 : 1001 : 20 // refinement, 0 : 1001 : 20 // refinement]
    blobs = {300: 500, 700: 250}  # m/s, by place along the diagonal
    velocity = np.full(z.shape, 2000.0) + sum(
        rise * np.exp(-5e-5 * ((z - at) ** 2 + (x - at) ** 2)) for at, rise in blobs.items()
    )
    angles = 2 * np.pi * np.arange(41) / 40
    ring = 500 + 490 * np.column_stack([np.cos(angles), np.sin(angles)])
    settings = Inversion(smoothing=2, tolerance=1e-6, iterations=200)
    start = squared_slowness(np.full((51, 51), 2000))
    return _wave_case(velocity, start, 20.0, 5.0, ring[1::2], ring[::2], settings)


def overthrust(velocity: Reals, good_start: bool) -> Case:
    """The SEG/EAGE model, given at 25 m, under a surface survey at 2 Hz."""
    if good_start:
        start = squared_slowness(velocity[::4, ::4])
        for _ in range(20):
            start = ndimage.convolve(start, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="nearest")
    else:
        start = squared_slowness(2882.2 + 80.0 * np.indices((51, 201))[0])
    line = np.array([(100.0, x) for x in range(100, 20000, 100)])
    settings = Inversion(smoothing=5, tolerance=0, iterations=50)
    return _wave_case(velocity[::2, ::2], start, 100.0, 2.0, line[1::2], line[::2], settings)


def _wave_case(
    velocity: Reals,
    start: Reals,
    spacing: float,
    frequency: float,
    sources: Reals,
    receivers: Reals,
    settings: Inversion,
) -> Case:
    def set_up(grid: Grid) -> Experiments:
        equation = FivePoint(grid, frequency)
        return Experiments(equation, equation.sources(sources), equation.receivers(receivers))

    refinement, fine = (len(velocity) - 1) // (len(start) - 1), squared_slowness(velocity)
    data = simulate_experiments(set_up(Grid(fine.shape, spacing / refinement)), fine).data
    grid = Grid(start.shape, spacing)
    problem = Problem(
        start, [replace(set_up(grid), data=data)], settings, differences=grid.differences()
    )
    return Case(problem, fine[::refinement, ::refinement])
