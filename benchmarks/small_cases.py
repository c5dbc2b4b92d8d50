"""Trials that invert in seconds, so that `verdicts.py` can spoil each in many ways."""

import numpy as np
from trial_cases import Case, at_sea, gardner, hills, in_a_ring, on_land, on_the_floor, towed


def folded_layers(random, shape, cell, top, gradient, scatter):
    """Cut by a fault. Each layer strays from the trend by `scatter`, as a share."""
    rows, columns = np.indices(shape)
    age = rows + 0.1 * rows * np.sin(columns / random.uniform(18, 30) + random.uniform(0, 6))
    age += 5 * (columns > random.uniform(0.35, 0.6) * shape[1] + 0.5 * rows)
    tops = np.cumsum(random.uniform(4, 10, 30))
    speeds = (top + gradient * cell * tops) * random.lognormal(0, scatter, 30)
    return speeds[np.searchsorted(tops, age)]


def small_streamer(data, random):
    rock, density = (
        np.fromfile(data / f"models/marmousi_II_marine.{name}", "<f4").reshape(500, 174).T
        for name in ("vp", "rho")
    )
    piece = np.s_[14:82, 170:380]
    return Case(
        **at_sea(rock[piece], density[piece], 8, start=(1600, 2500), judged_rows=46),
        **towed(np.arange(50, 206, 9), lags=np.arange(4, 124, 3)),
        cell=20.0,
        bounds=(1450.0, 4200.0),
        band=(3.0, 8.0),
        bubble=0.3,
        duration=3.2,
        sample_interval=0.016,
        noise=0.08,
        file="records.sgy",
    )


def small_nodes(data, random):
    rock, floor = folded_layers(random, (68, 190), 15.0, 1550, 1.5, 0.07), np.full(190, 10)
    return Case(
        **at_sea(rock.clip(1600), gardner(rock), floor, start=(1700, 3500), judged_rows=46),
        **on_the_floor(floor, shots=np.arange(3, 188, 5), nodes=np.arange(8, 186, 11)),
        cell=15.0,
        bounds=(1450.0, 4500.0),
        band=(4.0, 11.0),
        bubble=0.2,
        duration=2.6,
        sample_interval=0.012,
        noise=0.12,
        file="records.sgy",
    )


def small_land(data, random):
    rock = folded_layers(random, (56, 170), 10.0, 1800, 3.0, 0.06)
    ground, shots = hills(random, 170, 9, 5), np.arange(6, 168, 11)
    return Case(
        **on_land(rock, ground, (2300, 4000), 38, shots, burial=2, poisson_ratio=0.5),
        cell=10.0,
        bounds=(1400.0, 5000.0),
        band=(8.0, 20.0),
        bubble=0.0,
        duration=1.1,
        sample_interval=0.004,
        noise=0.1,
        file="records.sgy",
    )


def small_ring(data, random):
    lumps = [(-0.2, 0.2, 0.16, 1660.0)]
    return Case(
        **in_a_ring(random, 129, (1440.0, 1560.0, 1620.0), lumps, transducers=54, every=3),
        cell=0.000625,
        bounds=(1350.0, 1800.0),
        band=(110e3, 300e3),
        bubble=0.0,
        duration=75e-6,
        sample_interval=5e-7,
        noise=0.08,
        file="records.npz",
    )


def overthrust_nodes(data, random):
    rock = np.loadtxt(data / "models/overthrust_25.dat", delimiter=",")[:62, 300:520]
    rock, floor = np.pad(rock, ((10, 0), (0, 0)), "edge"), np.full(220, 10)
    return Case(
        **at_sea(rock, gardner(rock), floor, start=(2500, 3800), judged_rows=48),
        **on_the_floor(floor, shots=np.arange(2, 218, 6), nodes=np.arange(10, 214, 10)),
        cell=25.0,
        bounds=(1450.0, 5600.0),
        band=(3.0, 7.0),
        bubble=0.25,
        duration=3.6,
        sample_interval=0.016,
        noise=0.1,
        file="records.sgy",
    )


def folds_streamer(data, random):
    rock = folded_layers(random, (64, 220), 10.0, 1500, 1.6, 0.06).clip(1580)
    return Case(
        **at_sea(rock, gardner(rock), 8, start=(1750, 2900), judged_rows=42),
        **towed(np.arange(4, 90, 5), lags=-np.arange(5, 130, 3)),
        cell=10.0,
        bounds=(1450.0, 3800.0),
        band=(6.0, 16.0),
        bubble=0.15,
        duration=1.7,
        sample_interval=0.008,
        noise=0.1,
        file="records.su",
    )


def small_ring_b(data, random):
    lumps = [(0.2, -0.1, 0.14, 1780.0), (-0.3, 0.25, 0.1, 1420.0)]
    return Case(
        **in_a_ring(random, 141, (1470.0, 1540.0, 1590.0), lumps, transducers=64, every=4),
        cell=0.0004,
        bounds=(1380.0, 1950.0),
        band=(180e3, 450e3),
        bubble=0.1,
        duration=52e-6,
        sample_interval=3e-7,
        noise=0.12,
        file="records.h5",
    )


SMALL = {
    case.__name__.replace("_", "-"): case
    for case in (
        *(small_streamer, small_nodes, small_land, small_ring),
        *(overthrust_nodes, folds_streamer, small_ring_b),
    )
}
