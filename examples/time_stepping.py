"""Invert time-domain records in 1-D, with the penalty state found by block Thomas elimination.

python examples/time_stepping.py
"""

import argparse
from pathlib import Path

import numpy as np

import distwri


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("time-stepping.zarr"))
    options = parser.parse_args()

    grid = distwri.Grid([51], spacing=20.0)
    equation = distwri.TimeStepping(grid, time_step=0.005, steps=240)
    phase = (np.pi * 8.0 * (equation.times - 0.15)) ** 2  # a Ricker wavelet of 8 Hz
    ends = np.array([[20.0], [980.0]])
    sources = equation.sources(ends, wavelet=(1 - 2 * phase) * np.exp(-phase))
    experiments = distwri.Experiments(equation, sources, equation.receivers(ends))

    velocity = 2000 + 300 * np.exp(-(((grid.coordinates()["z"] - 500) / 60) ** 2))
    truth = 1e6 / velocity**2  # s²/km²
    problem = distwri.Problem(
        start=np.full(51, 0.25),
        experiments=[distwri.simulate_experiments(experiments, truth)],
        inversion=distwri.Inversion(method="penalty", optimizer="gauss-newton", iterations=10),
        bounds=(1e6 / equation.fastest**2, 1.0),
        positive=True,
    )
    run = distwri.invert(problem, options.out)
    error = np.linalg.norm(run.model - truth) / np.linalg.norm(problem.start - truth)
    print(f"error: {error:.3f} of the start's")


if __name__ == "__main__":
    main()
