"""Recover the SEG/EAGE Overthrust model from a linear start, with both methods.

    python examples/overthrust.py overthrust_25.dat

The file holds 201 × 801 velocities in m/s, 25 m apart, separated by commas. At 2 Hz the start is
so poor that the reduced method skips a cycle, while the penalty method finds the layers.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import distwri

FIVE_POINT = distwri.Physics(scheme="five-point")


def record(velocity):
    """Simulate a surface survey on a 50 m grid, twice as fine as the inversion's."""
    sources = [(100, x) for x in range(200, 19801, 200)]
    receivers = [(100, x) for x in range(100, 19901, 200)]
    geometry = distwri.Survey([2.0], sources, receivers)
    return distwri.simulate(
        distwri.Job(distwri.Model(velocity[::2, ::2], 50), geometry, FIVE_POINT)
    )


def draw(truth, results, path):
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    panels = {"truth": truth}
    for name, velocity in results.items():
        error = np.linalg.norm(velocity**-2 - truth**-2) / np.linalg.norm(truth**-2)
        panels[f"{name}: error {error:.3f}"] = velocity
        print(f"{name}: error {error:.3f} in squared slowness")
    for axes, (title, velocity) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        image = axes.imshow(velocity, vmin=truth.min(), vmax=truth.max(), extent=(0, 20, 5, 0))
        axes.set(title=title, xlabel="x (km)", ylabel="z (km)")
        axes.label_outer()
    figure.colorbar(image, ax=figure.axes, label="velocity (m/s)", shrink=0.8)
    figure.savefig(path)
    print(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path)
    parser.add_argument("--out", type=Path, default=Path("overthrust-runs"))
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    if not options.model.is_file():
        parser.error(f"{options.model}: no such file")

    velocity = np.loadtxt(options.model, delimiter=",")
    survey, truth = record(velocity), velocity[::4, ::4]
    depths = 100.0 * np.indices(truth.shape)[0]
    start = distwri.Model(2882.2 + 0.8 * depths, spacing=100)
    results = {"start": start.values}
    for method in ("reduced", "penalty"):
        print(f"running the {method} method", flush=True)
        settings = distwri.Inversion(method=method, penalty=0.01, smoothing=5, iterations=50)
        job = distwri.Job(start, survey, FIVE_POINT, settings)
        run = distwri.invert(job, options.out / f"{method}.zarr", workers=options.workers)
        results[method] = run.velocity
    draw(truth, results, options.out / "overthrust.png")


if __name__ == "__main__":  # each worker process imports this file
    main()
