"""What an engineer takes from an elastic run: sections of the ground, and its mean stiffness."""

import numpy as np
from matplotlib.figure import Figure

from distwri.appraisal.vs30 import STANDARD_DEPTH, TopAverage, is_site, top_average
from distwri.arrays import Reals
from distwri.job.job import Job
from distwri.job.model import surface_of
from distwri.media.elastic_results import mean_layers
from distwri.report.page import Heading, Part, Picture
from distwri.report.pictures import draw_model, draw_surface, shared_legend
from distwri.report.review import Review
from distwri.store.coverage import DECIDED, coverage_of

_FADING = (0.2, DECIDED, 0.7), (0.1, 0.55, 1.0)  # coverages, and the opacity at each
_SATURATED = 0.01  # the share of the decided nodes beyond each end of a colour scale
_TITLES = {"shear": "Vs (m/s)", "velocity": "Vp (m/s)"}


def site(review: Review) -> list[Part]:
    job, values = review.job, review.dataset.medium.values_of(review.result)
    if review.run.coverage is None:
        return ["Its sections are drawn once the run has finished."]
    covered = {name: coverage_of(review.run, name) for name in review.dataset.medium.primary.names}
    parts: list[Part] = [
        "The colours fade where the data does not decide the value. Quote nothing from beyond the "
        "dashed line.",
        Picture.of("sections", sections_figure(job, values, covered)),
    ]
    if not is_site(job):
        return parts
    parts.append(Heading("Time-averaged Vs"))
    grade = (review.run.verdict or {}).get("grade", "still open")
    average = top_average(job, values["shear"], covered["shear"])
    if grade == "bad":
        return [*parts, "None is given, since the verdict is bad."]
    if average is None:
        return [*parts, "None is given: on most of the line, the data does not decide the top."]
    if grade != "good":
        parts.append(f"The verdict is {grade}: read it before you quote this.")
    return [*parts, _in_words(average), Picture.of("average", _average_figure(review, average))]


def sections_figure(job: Job, values: dict[str, Reals], covered: dict[str, Reals]) -> Figure:
    panels = {words: (values[n], covered[n]) for n, words in _TITLES.items() if n in values}
    if "velocity" in values:
        squared = (values["velocity"] / values["shear"]) ** 2
        both = np.minimum(covered["shear"], covered["velocity"])
        panels["Poisson's ratio"] = (squared - 2) / (2 * squared - 2), both
    grid, air, surface = job.model.grid, job.model.air, surface_of(job.model)
    (z, x), (depth, width) = grid.coordinates().values(), np.multiply(grid.shape, grid.spacing)
    height = np.clip(8.2 * depth / width, 1.5, 4.0) + 0.5  # inches: to scale, within reason
    figure = Figure(figsize=(10, 0.7 + height * len(panels)), layout="constrained")
    column = figure.subplots(len(panels), squeeze=False)[:, 0]
    for axes, (title, (field, known)) in zip(column, panels.items(), strict=True):
        decided = known >= DECIDED
        limits = np.quantile(
            field[decided if decided.any() else ~air], [_SATURATED, 1 - _SATURATED]
        )
        image = draw_model(axes, np.where(air, np.nan, field), grid, tuple(limits))
        image.set_cmap("turbo")
        figure.colorbar(image, ax=axes, aspect=6 * height, pad=0.01, extend="both")
        image.set_alpha(np.interp(known, *_FADING))
        if decided.any() and not decided[~air].all():
            below = np.ma.array(known, mask=air)
            axes.contour(x, z, below, [DECIDED], colors="0.2", linewidths=0.8, linestyles="--")
        if surface is not None:
            draw_surface(axes, surface, grid)
        axes.set(title=title, aspect="auto" if width > depth else "equal")
        axes.label_outer()
    receivers, marks = job.survey.receivers.reshape(-1, 2), {"clip_on": False, "mew": 0.5}
    column[0].plot(*receivers.T[::-1], "v", ms=4, color="w", mec="k", label="geophones", **marks)
    column[0].plot(*job.survey.sources.T[::-1], "*", color="k", label="sources", **marks)
    shared_legend(figure, columns=3)
    return figure


def _in_words(average: TopAverage) -> str:
    low, high = np.nanquantile(average.speeds, [0, 1])
    text = (
        f"The time-averaged Vs of the top {average.depth:g} m is {average.whole:.0f} m/s. That is "
        f"from the {np.isfinite(average.speeds).mean():.0%} of the spread under which the data "
        f"reaches so deep, along which it runs from {low:.0f} to {high:.0f} m/s."
    )
    if average.depth == STANDARD_DEPTH:
        return f"Vs30: {average.whole:.0f} m/s. {text}"
    return (
        f"No Vs30 is given: along half of the spread, the data decides Vs no deeper than "
        f"about {average.depth:g} m below the ground. {text} Going deeper takes lower frequencies, "
        "a longer spread, and a model that is deep enough."
    )


def _average_figure(review: Review, average: TopAverage) -> Figure:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    panels = figure.subplot_mosaic("ap;rp", width_ratios=(3, 1))
    along, reach, profile = panels["a"], panels["r"], panels["p"]
    along.plot(average.places, average.speeds)
    along.axhline(average.whole, color="0.5", linestyle=":")
    along.set(title=f"time-averaged Vs of the top {average.depth:g} m", ylabel="m/s")
    reach.fill_between(average.places, average.reaches, color="0.8")
    reach.axhline(average.depth, color="0.5", linestyle=":")
    deepest = 1.1 * average.reaches.max()
    reach.set(title="how deep the data decides Vs", xlabel="x (m)", ylabel="m below the ground")
    reach.set(ylim=(deepest, 0))
    along.sharex(reach)
    layers = mean_layers(review.dataset.medium, review.result)
    shown = layers.tops <= np.median(average.reaches)
    profile.plot(layers.shear[shown], layers.tops[shown] + layers.tops[1] / 2)
    profile.set(title="mean profile", xlabel="Vs (m/s)", ylabel="m below the ground")
    profile.set(xlim=(0, 1.1 * layers.shear[shown].max()), ylim=(deepest, 0))
    profile.grid(color="0.9")
    return figure
