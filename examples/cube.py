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


def on_faces(nodes, count):
    """Stations on nodes, count × count of them on each face."""
    places = np.round((np.arange(count) + 0.5) / count * (nodes - 1))
    faces = itertools.product(range(3), (0, nodes - 1), itertools.product(places, repeat=2))
    return SPACING * np.array([np.insert(pair, axis, side) for axis, side, pair in faces])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("cube-run"))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--nodes", type=int, default=40, help="along each axis")
    options = parser.parse_args()

    nodes = options.nodes
    places = np.indices((nodes,) * 3).T / nodes
    truth = 2000 + sum(
        change * np.exp(-50 * ((places - centre) ** 2).sum(axis=3).T)
        for centre, change in (((0.35, 0.5, 0.35), 250), ((0.65, 0.5, 0.65), -200))
    )
    geometry = distwri.Survey([10.0], on_faces(nodes, 2), on_faces(nodes, 4))
    survey = distwri.simulate(
        distwri.Job(distwri.Model(truth, SPACING), geometry), threads=options.threads
    )
    start = distwri.Model(
        np.full(truth.shape, 2000.0), SPACING, mask=np.pad(np.ones((nodes - 6,) * 3, bool), 3)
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
        image = axes.imshow(
            values[:, nodes // 2],
            "RdBu",
            vmin=1750,
            vmax=2250,
            extent=SPACING * (nodes - 1) * np.array([0, 1, 1, 0]),
        )
        axes.set(title=f"{title}, through the middle", xlabel="x (m)", ylabel="z (m)")
    figure.colorbar(image, ax=figure.axes, label="velocity (m/s)")
    figure.savefig(options.out / "cube.png")


if __name__ == "__main__":
    main()
