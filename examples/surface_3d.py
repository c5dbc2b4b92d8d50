"""Find a slow lens under a 3-D patch of hydrophones, from noisy time records and with no settings.

    python examples/surface_3d.py

The records come from a finer grid than the inversion's. It ends by writing the report, whose
pictures of the model are slices.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

import distwri

SPACING, INTERVAL = 50.0, 0.008  # m and s
DEPTH, PEAK_HERTZ, NOISE = 500.0, 4.5, 0.02


def earth(width, spacing, lens):
    """Velocity rises with depth, but for a lens that is slower by up to `lens` m/s."""
    z, y, x = np.meshgrid(
        *(np.linspace(0, side, round(side / spacing) + 1) for side in (DEPTH, width, width)),
        indexing="ij",
    )
    aside = np.hypot(y - 0.45 * width, x - 0.55 * width)
    bump = np.exp(-(((z - 200) / 100) ** 2) - (aside / 220) ** 2)
    cells = z[1, 0, 0], y[0, 1, 0], x[0, 0, 1]
    return distwri.Model(2000 + 1.5 * z - lens * bump, cells, bounds=(1600, 3300))


def patch(width, count, margin):
    line = np.linspace(margin, width - margin, count)
    return np.array([(40.0, y, x) for y in line for x in line])


def record(width, spacing, physics, workers):
    sources, receivers = patch(width, 4, 80), patch(width, round(width / 100), 30)
    phases = (np.pi * PEAK_HERTZ * (INTERVAL * np.arange(80) - 0.32)) ** 2
    blank = np.zeros((len(sources), len(receivers), round((0.7 + width / 1400) / INTERVAL)))
    geometry = distwri.Survey(
        [],
        sources,
        receivers,
        records=distwri.Records(blank, INTERVAL),
        wavelet_samples=(1 - 2 * phases) * np.exp(-phases),
        wavelet_interval=INTERVAL,
    )
    job = distwri.Job(earth(width, spacing, 300), geometry, physics)
    records = distwri.simulate(job, workers=workers).records
    traces = np.array([records.gather(shot) for shot in range(len(sources))])
    noise = np.random.default_rng(0).standard_normal(traces.shape)
    traces += NOISE * np.median(traces.std(axis=2)) * noise
    return distwri.Survey([], sources, receivers, records=distwri.Records(traces, INTERVAL))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("surface-3d-run"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="a smaller patch, and one short stage")
    options = parser.parse_args()
    width, fine, layer = (600.0, SPACING, 3) if options.quick else (1200.0, 40.0, None)
    folder = options.out / ("quick" if options.quick else "")
    physics = distwri.Physics(free_surface=True, absorbing_cells=layer)

    if not (survey_file := folder / "records.npz").exists():
        distwri.save_survey(record(width, fine, physics, options.workers), survey_file)
    start, truth = (earth(width, SPACING, lens) for lens in (0, 300))
    job = distwri.Job(start, distwri.load_survey(survey_file), physics)
    if options.quick:
        job = replace(job, inversion=distwri.Inversion(stages=[[7.0]], iterations=3))
    run = distwri.invert(job, folder / "run.zarr", workers=options.workers)
    left, at_first = (np.linalg.norm(each - truth.values) for each in (run.velocity, start.values))
    print(f"error: {left / at_first:.3f} of the start's; the verdict is {run.verdict['grade']}")
    print(distwri.write_report(folder / "run.zarr", folder / "report"))


if __name__ == "__main__":
    main()
