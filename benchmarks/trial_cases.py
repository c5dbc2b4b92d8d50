"""The media, starts and stations of the field trials that `make_trials.py` records.

Media are given on the simulation's grid, which is twice as fine as the job's. Stations lie on its
nodes, as (row, column).
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter, map_coordinates

WATER_SPEED, WATER_DENSITY = 1500.0, 1020.0


@dataclass(frozen=True)
class Case:
    velocity: np.ndarray
    density: np.ndarray
    start: np.ndarray
    judged: np.ndarray
    cell: float  # m
    bounds: tuple[float, float]
    sources: np.ndarray  # (K, 2)
    receivers: np.ndarray  # (L, 2) if they stay, (K, L, 2) if towed; some may then lie outside
    band: tuple[float, float]  # Hz, the wavelet's corners
    bubble: float  # each echo of the source over the one before
    duration: float  # s
    sample_interval: float
    noise: float  # over the median trace, both as root mean squares
    file: str
    water: np.ndarray | None = None  # the sea, under a free surface
    quality: np.ndarray | None = None
    ground: np.ndarray | None = None  # on land: each column's first row of rock
    shear: np.ndarray | None = None  # m/s
    hammered: bool = False  # the sources are vertical forces on the surface
    epsilon: np.ndarray | None = None  # at sea; the velocity is then the vertical one
    delta: np.ndarray | None = None


def gardner(velocity):
    return 310 * velocity**0.25


def smooth_noise(random, shape, cells):
    field = gaussian_filter(random.standard_normal(shape), cells)
    return field / field.std()


def at_sea(rock, density, floor, start, judged_rows):
    """Flood the rows above `floor`. The start rises linearly from the sea floor to the bottom."""
    rows, columns = np.indices(rock.shape)
    water, margin = rows < floor, rock.shape[1] // 10
    depth = (rows - floor) / (len(rock) - 1 - np.mean(floor))
    return {
        "velocity": np.where(water, WATER_SPEED, rock),
        "density": np.where(water, WATER_DENSITY, density),
        "start": np.where(water, WATER_SPEED, start[0] + (start[1] - start[0]) * depth),
        "judged": ~water & (rows < judged_rows) & (columns >= margin) & (columns < 9 * margin),
        "water": water,
    }


def towed(columns, lags):
    """Shots and a cable one cell deep, with each channel `lags` cells behind the shot."""
    cable = np.subtract.outer(columns, lags)
    return {
        "sources": np.stack([np.ones_like(columns), columns], axis=-1),
        "receivers": np.stack([np.ones_like(cable), cable], axis=-1),
    }


def on_the_floor(floor, shots, nodes):
    return {
        "sources": np.stack([np.ones_like(shots), shots], axis=-1),
        "receivers": np.stack([floor[nodes] - 1, nodes], axis=-1),
    }


def overthrust_streamer(data, random):
    """A hard sea floor, and a density that strays from Gardner's by up to 9%, layer by layer."""
    rock = np.loadtxt(data / "models/overthrust_25.dat", delimiter=",")[:140, 30:510]
    rock = np.pad(rock, ((20, 0), (0, 0)), "edge")
    density = gardner(rock) * (0.97 + 0.06 * np.sin(rock / 190))
    return Case(
        **at_sea(rock, density, 20, start=(2400, 4600), judged_rows=104),
        **towed(np.arange(60, 476, 12), lags=np.arange(6, 262, 2)),
        cell=25.0,
        bounds=(1450.0, 6200.0),
        band=(3.2, 7.5),
        bubble=0.3,
        duration=6.0,
        sample_interval=0.016,
        noise=0.06,
        file="records.sgy",
    )


def seg_salt_nodes(data, random):
    """The salt is absent from the start, and lighter than Gardner's rule makes it."""
    given, cell = np.loadtxt(data / "models/SEGmodel2Dsalt.dat"), 30.0
    rows, columns = np.indices((151, 451))
    floor = np.rint(17 + 3 * np.sin(columns[0] / 55)).astype(int)
    place = [(rows - 10) * cell * 127 / 4200, columns * cell * 255 / 13500]
    rock = np.maximum(map_coordinates(given, place, order=1, mode="nearest"), 1620)
    density = np.where(rock > 4200, 2160, gardner(rock))
    return Case(
        **at_sea(rock, density, floor, start=(1650, 3300), judged_rows=100),
        **on_the_floor(floor, shots=np.arange(3, 450, 4), nodes=np.arange(9, 445, 12)),
        cell=cell,
        bounds=(1400.0, 4800.0),
        band=(2.0, 5.0),
        bubble=0.2,
        duration=10.0,
        sample_interval=0.024,
        noise=0.08,
        file="records.sgy",
    )


def marmousi_nodes(data, random):
    """Few nodes, much noise, and a start that is too fast."""
    rock, density = (
        np.fromfile(data / f"models/marmousi_II_marine.{name}", "<f4").reshape(500, 174).T
        for name in ("vp", "rho")
    )
    rock, density, floor = rock[:160, :19:-1], density[:160, :19:-1], np.full(480, 22)
    return Case(
        **at_sea(rock, density, floor, start=(1850, 4500), judged_rows=110),
        **on_the_floor(floor, shots=np.arange(2, 478, 5), nodes=np.arange(12, 470, 19)),
        cell=20.0,
        bounds=(1450.0, 4800.0),
        band=(2.8, 8.5),
        bubble=0.35,
        duration=7.0,
        sample_interval=0.016,
        noise=0.2,
        file="records.sgy",
    )


def layers_streamer(data, random):
    """Folded layers, cut by two faults, around a slow lens. The cable is short, and leads."""
    z, x = 12.5 * np.indices((128, 480))
    age = z - 45 * np.sin(x / 650) * z / 800 - 0.02 * (x - 3000)
    age += 90 * (x > 1500 + 0.6 * z) - 130 * (x > 4900 - 0.5 * z)
    tops = np.cumsum(random.uniform(50, 150, 24)) - 200
    speeds = 1520 + 1.2 * np.maximum(tops, 150) + random.normal(0, 0.1, 24) * np.abs(tops)
    layer = np.searchsorted(tops, age)
    lens = ((z - 620) / 90) ** 2 + ((x - 3200) / 550) ** 2 < 1
    rock = np.where(lens, 1750.0, speeds[layer])
    density = gardner(rock) * random.normal(1, 0.04, 24)[layer]
    return Case(
        **at_sea(rock, density, 16, start=(1600, 2900), judged_rows=80),
        **towed(np.arange(6, 440, 18), lags=-np.arange(8, 248, 2)),
        cell=12.5,
        bounds=(1450.0, 4200.0),
        band=(5.0, 14.0),
        bubble=0.15,
        duration=3.6,
        sample_interval=0.008,
        noise=0.1,
        file="records.su",
    )


def on_land(rock, ground, start, judged_rows, shots, burial, poisson_ratio):
    """Hang the rock from the hills. Geophones, and shots of no `burial`, stand on the surface."""
    rows, columns = np.indices(rock.shape)
    depth, margin = (rows - ground).clip(0), rock.shape[1] // 10
    level = rows - np.rint(gaussian_filter(1.0 * ground, 25, mode="nearest")).astype(int)
    velocity = rock[np.maximum(level, 0), columns]
    geophones = np.arange(2, rock.shape[1] - 2, 2)
    return {
        "velocity": velocity,
        "density": gardner(velocity),
        "shear": velocity * np.sqrt((0.5 - poisson_ratio) / (1 - poisson_ratio)),
        "start": start[0] + (start[1] - start[0]) * depth / depth.max(),
        "judged": (rows >= ground)
        & (rows < judged_rows)
        & (abs(columns - 5 * margin) < 4 * margin),
        "ground": ground,
        "sources": np.stack([ground[shots] - 1 + burial, shots], axis=-1),
        "receivers": np.stack([ground[geophones] - 1, geophones], axis=-1),
        "hammered": burial == 0,
    }


def hills(random, columns, lowest_row, highest_row):
    shape = smooth_noise(random, columns, columns / 25)
    return np.rint(np.interp(shape, [shape.min(), shape.max()], [highest_row, lowest_row])).astype(
        int
    )


def overthrust_hills(data, random):
    """Buried charges, with shear and surface waves."""
    rock = np.loadtxt(data / "models/overthrust_25.dat", delimiter=",")[:96, 200:500]
    ground, shots = hills(random, 300, 20, 6), np.arange(8, 296, 13)
    return Case(
        **on_land(rock, ground, (2500, 4400), 58, shots, burial=3, poisson_ratio=0.27),
        cell=25.0,
        bounds=(2000.0, 6200.0),
        band=(4.0, 9.0),
        bubble=0.0,
        duration=3.2,
        sample_interval=0.008,
        noise=0.02,
        file="records.sgy",
    )


def marmousi_vibrators(data, random):
    """Forces on the surface, which put most of their energy into ground roll."""
    rock = np.fromfile(data / "models/marmousi_II_marine.vp", "<f4").reshape(500, 174).T
    rock, ground = rock[40:136, 120:420] + 700.0, hills(random, 300, 16, 5)
    return Case(
        **on_land(rock, ground, (2300, 4600), 54, np.arange(6, 296, 12), 0, poisson_ratio=0.25),
        cell=20.0,
        bounds=(1900.0, 5600.0),
        band=(4.0, 10.0),
        bubble=0.0,
        duration=2.8,
        sample_interval=0.008,
        noise=0.01,
        file="records.sgy",
    )


def folds_land(data, random):
    """No shear waves, steep hills, and a start that is too fast."""
    z, x = 10.0 * np.indices((96, 300))
    age = z + 70 * np.sin(x / 260) * np.minimum(z / 200, 1)
    tops = np.cumsum(random.uniform(40, 110, 20)) - 80
    rock = (1900 + 2.6 * tops.clip(0) + random.normal(0, 220, 20))[np.searchsorted(tops, age)]
    ground, shots = hills(random, 300, 24, 5), np.arange(8, 296, 13)
    return Case(
        **on_land(rock, ground, (2600, 5000), 60, shots, burial=2, poisson_ratio=0.5),
        cell=10.0,
        bounds=(1400.0, 5500.0),
        band=(8.0, 20.0),
        bubble=0.0,
        duration=1.5,
        sample_interval=0.004,
        noise=0.1,
        file="records.sgy",
    )


def in_a_ring(random, size, tissues, lumps, transducers, every):
    """A lobed body in water. `tissues` are the speeds of fat, gland and skin.

    Each lump is (z, x, radius, speed), with lengths as shares of the ring's radius.
    """
    middle, radius = size // 2, size // 2 - 8
    z, x = (np.indices((size, size)) - middle) / radius
    bearing, turn = np.arctan2(z, x), random.uniform(0, 2 * np.pi, 2)
    outline = 0.72 + 0.05 * np.cos(2 * bearing + turn[0]) + 0.03 * np.cos(3 * bearing + turn[1])
    inward = outline - np.hypot(z, x)
    gland = (smooth_noise(random, z.shape, size / 32) > 0.2) & (inward > 0.1)
    in_fat, in_gland, in_skin = tissues
    places = [inward < 0, inward < 0.035, gland]
    velocity = np.select(places, [WATER_SPEED, in_skin, in_gland], in_fat)
    for lump_z, lump_x, extent, speed in lumps:
        velocity[np.hypot(z - lump_z, x - lump_x) < extent] = speed
    angles = 2 * np.pi * np.arange(transducers) / transducers
    ring = np.rint(middle + radius * np.stack([np.sin(angles), np.cos(angles)], -1)).astype(int)
    return {
        "velocity": velocity,
        "density": 1000 + 0.6 * (velocity - WATER_SPEED),
        "quality": np.where(inward < 0, np.inf, np.where(gland, 90.0, 160.0)),
        "start": np.full(z.shape, WATER_SPEED),
        "judged": binary_dilation(inward >= 0, iterations=2),
        "sources": ring[::every],
        "receivers": ring,
    }


def ring_b(data, random):
    lumps = [(-0.25, 0.2, 0.11, 1640.0), (0.3, -0.15, 0.07, 1530.0)]
    return Case(
        **in_a_ring(random, 257, (1425.0, 1570.0, 1650.0), lumps, transducers=96, every=2),
        cell=0.000625,
        bounds=(1350.0, 1750.0),
        band=(110e3, 310e3),
        bubble=0.0,
        duration=135e-6,
        sample_interval=5e-7,
        noise=0.07,
        file="records.npz",
    )


def ring_c(data, random):
    lumps = [(0.15, 0.22, 0.13, 1900.0), (-0.3, -0.2, 0.06, 1580.0)]
    return Case(
        **in_a_ring(random, 269, (1465.0, 1535.0, 1600.0), lumps, transducers=150, every=6),
        cell=0.0004,
        bounds=(1380.0, 2050.0),
        band=(190e3, 480e3),
        bubble=0.1,
        duration=90e-6,
        sample_interval=3e-7,
        noise=0.1,
        file="records.h5",
    )


FOR_TUNING = {
    "overthrust-streamer": overthrust_streamer,
    "seg-salt-nodes": seg_salt_nodes,
    "ring-b": ring_b,
    "overthrust-hills": overthrust_hills,
}
SET_ASIDE = {
    "marmousi-nodes": marmousi_nodes,
    "layers-streamer": layers_streamer,
    "ring-c": ring_c,
    "marmousi-vibrators": marmousi_vibrators,
    "folds-land": folds_land,
}
