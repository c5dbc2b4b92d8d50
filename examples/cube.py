"""Recover a fast and a slow body inside a cube of 40³ nodes, from stations on its six faces.

    python examples/cube.py

One factorisation is most of an evaluation in 3-D, so the example takes few Gauss-Newton steps,
whose Hessian products reuse the factors. The data is simulated on the same grid.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import distwri

SPACING = 25.0  # m


def on_faces(places):
    """Stations on nodes, at these indices along both axes of each face."""
    faces = itertools.product(range(3), (0, 39), itertools.product(places, repeat=2))
    return SPACING * np.array([np.insert(pair, axis, side) for axis, side, pair in faces])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("cube-run"))
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()

    nodes = np.indices((40, 40, 40)).T
    truth = 2000 + sum(
        change * np.exp(-((nodes - centre) ** 2).sum(axis=3).T / 30)
        for centre, change in (((14, 20, 14), 250), ((26, 20, 26), -200))
    )
    geometry = distwri.Survey([10.0], on_faces([11, 28]), on_faces([5, 15, 24, 34]))
    survey = distwri.simulate(
        distwri.Job(distwri.Model(truth, SPACING), geometry), threads=options.threads
    )
    start = distwri.Model(
        np.full(truth.shape, 2000.0), SPACING, mask=np.pad(np.ones((34,) * 3, bool), 3)
    )
    settings = distwri.Inversion(
        method="penalty", penalty=1, optimizer="gauss-newton", iterations=2
    )
    job = distwri.Job(start, survey, inversion=settings)
    velocity = distwri.invert(job, options.out / "run.zarr", threads=options.threads).velocity
    error = np.linalg.norm(velocity - truth) / np.linalg.norm(2000 - truth)
    print(f"error: {error:.3f} of the start's")

    figure = Figure(figsize=(10, 4.4), layout="constrained")
    for axes, title, values in zip(
        figure.subplots(1, 2), ("truth", "recovered"), (truth, velocity), strict=True
    ):
        image = axes.imshow(values[:, 20], "RdBu", vmin=1750, vmax=2250, extent=(0, 975, 975, 0))
        axes.set(title=f"{title}, at y = 500 m", xlabel="x (m)", ylabel="z (m)")
    figure.colorbar(image, ax=figure.axes, label="velocity (m/s)")
    figure.savefig(options.out / "cube.png")


if __name__ == "__main__":
    main()
