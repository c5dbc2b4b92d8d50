"""Small surveys whose picks come from a grid twice as fine as the model's."""

import numpy as np

from distwri import Model
from distwri.cluster.serial import SerialPool
from distwri.physics.grid import Grid
from distwri.traveltime.blocks import blocks_of
from distwri.traveltime.eikonal import Arrivals
from distwri.traveltime.picks import Picks
from distwri.traveltime.tomography import Tomography

DELAY = 0.6  # periods


def sampled(velocity, grid):
    return velocity(*np.meshgrid(*grid.coordinates().values(), indexing="ij"))


def picks_in(velocity, grid, sources, receivers, period, noise=0.02):
    fine = Grid(2 * np.array(grid.shape) - 1, np.array(grid.spacing) / 2)
    slowness = 1 / sampled(velocity, fine)
    times = np.array([Arrivals(fine, slowness, source, receivers).times for source in sources])
    times += period * (DELAY + noise * np.random.default_rng(0).standard_normal(times.shape))
    shots, channels = np.indices(times.shape)
    held_out = (channels + 7 * shots) % len(receivers) < len(receivers) // 8
    return Picks(sources, receivers, times, np.full(times.shape, noise * period), period, held_out)


def marine():
    """Picks, a start that is too slow, and the truth: a fast lens in a gradient under water."""

    def velocity(z, x):
        lens = 400 * np.exp(-(((z - 550) / 200) ** 2) - ((x - 2200) / 600) ** 2)
        return np.where(z < 225, 1500.0, 1600 + 1.1 * z + lens)

    grid = Grid((25, 81), 50.0)
    sources = np.column_stack([np.full(12, 10.0), np.linspace(60, 3930, 12)])
    receivers = np.column_stack([np.full(48, 20.0), np.linspace(15, 3990, 48)])
    start = sampled(lambda z, x: np.where(z < 225, 1500.0, 1550 + 0.7 * z), grid)
    model = Model(start, 50.0, bounds=(1400, 4000), fixed_above=225)
    return picks_in(velocity, grid, sources, receivers, 0.08), model, sampled(velocity, grid)


def tomography_of(picks, model, parts=1):
    placed = SerialPool(1).place(blocks_of(picks, model.grid, parts))
    return Tomography(picks, model, placed.total)


def inverted(picks, model):
    """The last model and its fit."""
    tomography, velocity, number = tomography_of(picks, model), model.values, 0
    while (after := tomography.step(velocity, number)) is not None:
        velocity, number = after, number + 1
    return velocity, tomography.fit(velocity)


def error(velocity, model, truth, judged=...):
    return np.linalg.norm((velocity - truth)[judged]) / np.linalg.norm(
        (model.values - truth)[judged]
    )
