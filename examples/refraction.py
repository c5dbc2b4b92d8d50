"""Invert a measured refraction line: nine hammer shots into 24 geophones, on uneven ground.

    python examples/refraction.py FOLDER

The data is from Refrapy (github.com/viictorjs/Refrapy, MIT licence). The folder holds the SEG-2
shots (*.dat), the elevations (topography.txt) and the authors' first arrivals (picks.sgt), which
only judge the result. The job gives no start: just a grid, bounds and the ground.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import distwri

SPACING = 1.0  # m
DEPTH, MARGIN = 50.0, 5.0  # m of model below the highest station, and beside the outermost
BOUNDS = 200.0, 5000.0  # m/s, from dry soil to rock


def build_job(folder):
    """The headers give only x, so the stations are set on the ground."""
    x, elevation = np.loadtxt(folder / "topography.txt", unpack=True)

    def on_ground(points):
        return np.stack([-np.interp(points[..., 1], x, elevation), points[..., 1]], axis=-1)

    survey = distwri.load_survey(folder / "*.dat")
    survey = replace(
        survey,
        sources=on_ground(survey.sources),
        receivers=on_ground(survey.receivers),
        receiver="vertical",
    )
    origin = np.floor(survey.stations.min(axis=0) - [SPACING, MARGIN])
    extent = np.array([DEPTH, np.ptp(survey.stations[:, 1]) + 2 * MARGIN])
    guess = np.full(np.ceil(extent / SPACING).astype(int) + 1, np.sqrt(np.prod(BOUNDS)))
    ground = np.column_stack([-elevation, x])
    return distwri.Job(distwri.Model(guess, SPACING, origin, BOUNDS, surface=ground), survey)


def times_by_place(survey):
    """Each pick, by the x of its source and its receiver to a decimetre."""
    sources, receivers = np.broadcast_arrays(survey.sources[:, None, 1], survey.receivers[..., 1])
    rows = np.stack([sources.round(1), receivers.round(1), survey.picks], axis=-1)
    return {(source, place): time for source, place, time in rows[np.isfinite(survey.picks)]}


def draw(model, ours, theirs, modelled):
    figure = Figure(figsize=(10, 7), layout="constrained")
    curves, section = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    for picks, style, label in ((theirs, "k+", "the authors' picks"), (ours, "C1.", "automatic")):
        curves.plot([x for _, x in picks], 1e3 * np.array([*picks.values()]), style, label=label)
    places = np.broadcast_to(modelled.receivers[..., 1], modelled.picks.shape)
    lines = curves.plot(places.T, 1e3 * modelled.picks.T, "C0", linewidth=1)
    lines[0].set_label("in the result")
    curves.set(ylabel="time (ms)")
    curves.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    z, x = model.grid.coordinates().values()
    image = section.pcolormesh(x, -z, np.where(model.air, np.nan, model.values), cmap="turbo")
    section.plot(modelled.sources[:, 1], -modelled.sources[:, 0], "k*")
    section.set(xlabel="x (m)", ylabel="elevation (m)")
    figure.colorbar(image, label="velocity (m/s)")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("refraction-run"))
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    if not (options.folder / "picks.sgt").is_file():
        parser.error(f"{options.folder} holds no picks.sgt")

    authors = distwri.load_survey(options.folder / "picks.sgt")
    job = build_job(options.folder)
    run = distwri.invert(job, options.out / "run.zarr", workers=options.workers)

    picked, result = distwri.pick(job), replace(job.model, values=run.velocity)
    modelled = distwri.simulate(distwri.Job(result, authors))
    ours, theirs = times_by_place(picked), times_by_place(authors)
    gaps = np.array([ours[place] - theirs[place] for place in ours.keys() & theirs.keys()])
    missed = np.sqrt(np.nanmean((modelled.picks - authors.picks) ** 2))
    print(f"traces picked: {np.isfinite(picked.picks).mean():.0%}")
    print(f"picks within 2 ms of the authors': {np.sum(abs(gaps) <= 2e-3) / len(ours):.0%}")
    print(f"the model misses the authors' picks by: {1e3 * missed:.2f} ms rms")
    print(f"verdict: {run.verdict['grade']}", *run.verdict["reasons"], sep="\n  ")
    draw(result, ours, theirs, modelled).savefig(options.out / "refraction.png")
    print(options.out / "refraction.png")


if __name__ == "__main__":
    main()
