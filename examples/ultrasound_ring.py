"""Image a breast-like phantom in a water bath, from a ring of transducers of unknown strength.

    python examples/ultrasound_ring.py

The ring is 80 mm across, with 32 transmitters and 128 receivers, at 0.25 to 1 MHz. The data is
simulated on a finer grid, with a random complex strength for every transmitter and 2% noise.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import distwri

WATER = 1500.0  # m/s
HALF_WIDTH = 0.042  # m
FREQUENCIES = (0.25e6, 0.5e6, 1e6)
TISSUES = [
    (0, 0, 30, 1460),
    (2, -3, 19, 1525),
    (-7, 4, 4, 1580),
    (9, -8, 2.5, 1570),
    (6, 8, 3, 1470),
]


def phantom(nodes):
    """Discs of (z, x, radius) in mm and a speed in m/s: fat, gland, two tumours and a lump."""
    z, x = np.meshgrid(*[np.linspace(-HALF_WIDTH, HALF_WIDTH, nodes) * 1e3] * 2, indexing="ij")
    velocity = np.full(z.shape, WATER)
    for centre_z, centre_x, radius, speed in TISSUES:
        share = (1 - np.tanh((np.hypot(z - centre_z, x - centre_x) - radius) / 0.4)) / 2
        velocity += share * (speed - velocity)
    spacing = 2 * HALF_WIDTH / (nodes - 1)
    return distwri.Model(velocity, spacing, (-HALF_WIDTH,) * 2, mask=np.hypot(z, x) < 36)


def record(workers, frequencies=FREQUENCIES):
    random, angles = np.random.default_rng(0), 2 * np.pi * np.arange(128) / 128
    ring = 0.04 * np.column_stack([np.cos(angles), np.sin(angles)])
    strengths = random.uniform(0.5, 2, (3, 32)) * np.exp(2j * np.pi * random.uniform(size=(3, 32)))
    geometry = distwri.Survey(frequencies, ring[::4], ring, wavelet=strengths[: len(frequencies)])
    fine = phantom(round(450 * frequencies[-1] / 1e6) + 1)
    survey = distwri.simulate(distwri.Job(fine, geometry, min_offset=0.01), workers=workers)
    noise = random.standard_normal((*survey.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return replace(survey, data=survey.data * (1 + 0.02 * noise), wavelet=None)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("ultrasound-run"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="stop at 0.5 MHz, on a coarser grid")
    options = parser.parse_args()
    frequencies, nodes = (FREQUENCIES[:2], 151) if options.quick else (FREQUENCIES, 301)
    folder = options.out / "quick" if options.quick else options.out

    if not (survey_file := folder / "survey.npz").exists():
        distwri.save_survey(record(options.workers, frequencies), survey_file)
    survey, truth = distwri.load_survey(survey_file), phantom(nodes)
    water = replace(truth, values=np.full((nodes, nodes), WATER), bounds=(1400, 1650))
    stages = [[frequency] for frequency in frequencies]
    settings = distwri.Inversion(method="penalty", penalty=0.1, stages=stages, iterations=8)
    job = distwri.Job(water, survey, inversion=settings, source="estimate")
    velocity = distwri.invert(job, folder / "run.zarr", workers=options.workers).velocity
    error = np.linalg.norm(velocity - truth.values) / np.linalg.norm(WATER - truth.values)
    print(f"error: {error:.3f} of the start's")

    figure, extent = (
        Figure(figsize=(10, 4.4), layout="constrained"),
        1e3 * HALF_WIDTH * np.array([-1, 1, 1, -1]),
    )
    for axes, title, values in zip(
        figure.subplots(1, 2), ("truth", "recovered"), (truth.values, velocity), strict=True
    ):
        image = axes.imshow(values, vmin=1450, vmax=1590, extent=extent)
        axes.set(title=title, xlabel="x (mm)", ylabel="z (mm)")
    figure.colorbar(image, ax=figure.axes, label="speed of sound (m/s)")
    figure.savefig(folder / "ultrasound.png")


if __name__ == "__main__":
    main()
