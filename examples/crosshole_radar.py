"""Invert a measured panel of crosshole radar, at 100 MHz between holes 3 m apart.

    python examples/crosshole_radar.py FOLDER

The data is from BhTomoPy (github.com/groupeLIAMG/BhTomoPy, GPL-3). The folder holds the traces
(t0102.rd3), their positions (t0102.tlf) and the authors' first arrivals (picks.dat), which only
judge the result. The job gives no start: just a grid and bounds.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import distwri

SAMPLES, SAMPLE_INTERVAL = 550, 1 / 2042.383769e6  # s
HOLES_APART = 2.97  # m
TO_SOURCE, TO_RECEIVER = 0.535, 0.665  # m, from a logged position down to the antenna's middle
DISTURBED = 2.8  # m; the ground is judged below this depth
SPACING, ORIGIN, SHAPE = 0.1, (0.0, -0.5), (151, 41)
BOUNDS = 0.05e9, 0.15e9  # m/s, from wet clay to dry sand
PLAUSIBLE = 0.065, 0.105  # m/ns


def read_survey(folder):
    """A row of the log is a gather: its first and last trace and position, and the source's."""
    samples = np.fromfile(folder / "t0102.rd3", "<i2").reshape(-1, SAMPLES)
    log = np.loadtxt(folder / "t0102.tlf")
    log = log[log[:, 1] > log[:, 0]]  # the last gather was broken off
    counts = (log[:, 1] - log[:, 0] + 1).astype(int)
    traces = np.full((len(log), counts.max(), SAMPLES), np.nan)
    receivers = np.full((*traces.shape[:2], 2), HOLES_APART)
    for shot, (row, count) in enumerate(zip(log, counts, strict=True)):
        depths = TO_RECEIVER + np.linspace(row[2], row[3], count)
        downwards = np.argsort(depths)  # the receiver went down and up by turns
        traces[shot, :count] = samples[int(row[0]) + downwards]
        receivers[shot, :, 0] = np.pad(depths[downwards], (0, counts.max() - count), "edge")
    sources = np.column_stack([TO_SOURCE + log[:, 4], np.zeros(len(log))])
    return distwri.Survey([], sources, receivers, records=distwri.Records(traces, SAMPLE_INTERVAL))


def read_deep_picks(folder, survey):
    """The authors' picks below the disturbed ground, each on its nearest trace."""
    picks = np.full(survey.shape[1:], np.nan)
    for source, receiver, nanoseconds in np.loadtxt(folder / "picks.dat", usecols=(2, 5, 6)):
        if -max(source, receiver) > DISTURBED:  # the file has elevations
            shot = np.argmin(abs(survey.sources[:, 0] + source))
            picks[shot, np.argmin(abs(survey.receivers[shot, :, 0] + receiver))] = nanoseconds / 1e9
    return replace(survey, records=None, picks=picks)


def draw(z, x, velocity, authors, residuals):
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    section, profile, scatter = figure.subplots(1, 3, width_ratios=(1, 1, 1.6))
    image = section.pcolormesh(x, z, velocity, cmap="turbo")
    section.set(xlabel="x (m)", ylabel="depth (m)", ylim=(z[-1], 0), aspect="equal")
    figure.colorbar(image, label="velocity (m/ns)")
    profile.plot(velocity.mean(axis=1), z)
    profile.set(xlabel="mean velocity (m/ns)", ylim=(z[-1], 0))
    scatter.plot(authors.offsets, residuals, "C0.", markersize=3)
    scatter.set(xlabel="offset (m)", ylabel="the authors' picks minus the model's (ns)")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("radar-run"))
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    if not (options.folder / "t0102.rd3").is_file():
        parser.error(f"{options.folder} holds no t0102.rd3")

    survey = read_survey(options.folder)
    guess = distwri.Model(np.full(SHAPE, np.sqrt(np.prod(BOUNDS))), SPACING, ORIGIN, BOUNDS)
    job = distwri.Job(guess, survey)
    run = distwri.invert(job, options.out / "run.zarr", workers=options.workers)

    authors = read_deep_picks(options.folder, survey)
    modelled = distwri.simulate(distwri.Job(replace(guess, values=run.velocity), authors))
    residuals = 1e9 * (authors.picks - modelled.picks)
    residuals -= np.nanmean(residuals)
    z, x = guess.grid.coordinates().values()
    rows, columns = z <= survey.receivers[..., 0].max(), (x > -SPACING / 2) & (x <= HOLES_APART)
    z, x, velocity = z[rows], x[columns], run.velocity[np.ix_(rows, columns)] / 1e9
    deep = velocity[z > DISTURBED]
    share = np.mean((deep >= PLAUSIBLE[0]) & (deep <= PLAUSIBLE[1]))
    thirds = ", ".join(f"{part.mean():.4f}" for part in np.array_split(deep, 3))
    missed = np.sqrt(np.nanmean(residuals**2))
    print(f"below {DISTURBED} m, within {PLAUSIBLE[0]} to {PLAUSIBLE[1]} m/ns: {share:.1%}")
    print(f"its upper, middle and lower third: {thirds} m/ns")
    print(f"the model misses the authors' picks there by: {missed:.2f} ns rms, after one delay")
    print(f"verdict: {run.verdict['grade']}", *run.verdict["reasons"], sep="\n  ")
    draw(z, x, velocity, authors, residuals).savefig(options.out / "crosshole_radar.png")
    print(options.out / "crosshole_radar.png")


if __name__ == "__main__":
    main()
