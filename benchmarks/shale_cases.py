"""Anisotropic trials at sea. No default was chosen on `shale-streamer`."""

import numpy as np
from scipy.ndimage import gaussian_filter
from small_cases import folded_layers
from trial_cases import Case, at_sea, gardner, on_the_floor, smooth_noise, towed


def shale(random, shape, floor, profile, ratio):
    """ε follows a profile from the sea floor to the bottom, and δ is a share of it."""
    depth = (np.indices(shape)[0] - floor) / (shape[0] - floor)
    epsilon = np.interp(depth, np.linspace(0, 1, len(profile)), profile)
    epsilon = gaussian_filter(epsilon, 3) * (1 + 0.12 * smooth_noise(random, shape, (20, 80)))
    return {"epsilon": epsilon * (depth >= 0), "delta": ratio * epsilon * (depth >= 0)}


def shale_folds(data, random):
    """Nearly elliptic."""
    rock = folded_layers(random, (90, 300), 10.0, 1500, 1.6, 0.06).clip(1600)
    return Case(
        **at_sea(rock, gardner(rock), 10, start=(1650, 3100), judged_rows=58),
        **shale(random, rock.shape, 10, [0.03, 0.1, 0.14, 0.12, 0.1], ratio=0.75),
        **on_the_floor(np.full(300, 10), shots=np.arange(2, 298, 4), nodes=np.arange(10, 294, 14)),
        cell=10.0,
        bounds=(1450.0, 4000.0),
        band=(6.0, 16.0),
        bubble=0.2,
        duration=2.4,
        sample_interval=0.008,
        noise=0.08,
        file="records.sgy",
    )


def shale_streamer(data, random):
    """Anisotropic from the sea floor down, with little δ, under a long cable."""
    rock = folded_layers(random, (100, 400), 12.5, 1520, 1.2, 0.07).clip(1620)
    return Case(
        **at_sea(rock, gardner(rock), 12, start=(1700, 3200), judged_rows=62),
        **shale(random, rock.shape, 12, [0.12, 0.16, 0.2, 0.12, 0.1], ratio=0.25),
        **towed(np.arange(100, 396, 10), lags=np.arange(6, 250, 4)),
        cell=12.5,
        bounds=(1450.0, 4200.0),
        band=(5.0, 13.0),
        bubble=0.25,
        duration=2.8,
        sample_interval=0.008,
        noise=0.08,
        file="records.sgy",
    )


def shale_marmousi(data, random):
    """The quiet side of Marmousi II, whose anisotropy grows with depth."""
    rock, density = (
        np.fromfile(data / f"models/marmousi_II_marine.{name}", "<f4")
        .reshape(500, 174)
        .T[8:140, :360]
        for name in ("vp", "rho")
    )
    return Case(
        **at_sea(rock, density, 14, start=(1600, 3600), judged_rows=88),
        **shale(random, rock.shape, 14, [0.0, 0.08, 0.16, 0.22, 0.2], ratio=0.55),
        **on_the_floor(np.full(360, 14), shots=np.arange(2, 358, 4), nodes=np.arange(8, 356, 16)),
        cell=20.0,
        bounds=(1450.0, 4800.0),
        band=(3.0, 8.0),
        bubble=0.3,
        duration=5.6,
        sample_interval=0.016,
        noise=0.1,
        file="records.sgy",
    )


SHALES = {
    "shale-folds": shale_folds,
    "shale-streamer": shale_streamer,
    "shale-marmousi": shale_marmousi,
}
