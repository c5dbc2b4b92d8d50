"""Each well's log beside the start and the result, and the wells on a model's picture."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from distwri.appraisal.ties import Tie
from distwri.appraisal.well_findings import in_depth
from distwri.arrays import Reals
from distwri.job.model import Model
from distwri.report.page import Heading, Part, Picture, Table
from distwri.report.pictures import shared_legend
from distwri.wells.mistie import Mistie, downwards
from distwri.wells.samples import distances_along

_LONGEST_NAME = 40  # characters, in a picture
_GAP = 3.0  # usual steps between readings, beyond which a line is broken
_LEVEL = 0.5  # a hole that sinks by less of its length is drawn along that
_STYLES = {"start": {"color": "tab:blue", "linestyle": "--"}, "result": {"color": "tab:red"}}
_HEADER = "Well", "Model", "Mean", "Rms", "At the bottom", "At worst"


def wells(ties: Sequence[Tie]) -> list[Part]:
    if not ties:
        return []
    text = (
        f"The logs and the models are averaged over {ties[0].result.resolution:.3g} m, which the "
        "waves resolve. The depth mis-tie is where a model reaches the log's vertical travel time, "
        "less the true depth. The table is for all of each log, and a positive mean is too fast. "
        "Only a blind well is an independent test: the others have constrained the result."
    )
    pictures = (Picture.of(f"well-{n}", log_figure(tie)) for n, tie in enumerate(ties, 1))
    return [Heading("Wells"), text, Table(_HEADER, list(_rows(ties))), *pictures]


def log_figure(tie: Tie) -> Figure:
    figure = Figure(figsize=(9.5, 5.5), layout="constrained")
    figure.suptitle(_label(tie.well.name, tie.is_blind), parse_math=False)
    speeds, errors, shifts = figure.subplots(1, 3, sharey=True, width_ratios=(2, 1, 1))
    samples = tie.result.samples
    places, raw, label = _places(tie)
    marker = "o" if len(samples) == 1 else ""

    def draw(axes: Axes, values: Reals, **style: Any) -> None:
        axes.plot(*_broken(values, places, samples.distances), marker=marker, **style)

    draw(speeds, tie.result.logged, color="black", linewidth=2.2, label="log, averaged")
    for name, mistie in _both(tie).items():
        draw(speeds, mistie.modelled, label=name, **_STYLES[name])
        draw(errors, 100 * mistie.errors, **_STYLES[name])
        draw(shifts, mistie.shifts, **_STYLES[name])
    (left, right), (top, bottom) = speeds.get_xlim(), speeds.get_ylim()
    readings = _broken(downwards(tie.well).velocity, raw, raw)
    speeds.plot(*readings, color="0.75", linewidth=0.5, zorder=1, label="log")
    margin = (right - left) / 5  # a spike in the readings must not squeeze the rest
    speeds.set(xlabel="velocity (m/s)", ylabel=label)
    speeds.set(xlim=(left - margin, right + margin), ylim=(bottom, top))
    errors.set(xlabel="too fast by (%)")
    shifts.set(xlabel="too deep by (m)")
    for axes in (errors, shifts):
        axes.axvline(0, color="black", linewidth=0.8)
    for axes in figure.axes:
        axes.grid(color="0.92")
        if tie.decided < len(samples):
            style: dict[str, Any] = {"color": "tab:orange", "alpha": 0.1, "linewidth": 0}
            axes.axhspan(places[tie.decided], bottom, label="not decided by the data", **style)
    shared_legend(figure, columns=5)
    return figure


def with_wells(figure: Figure, model: Model | None) -> Figure:
    """Mark them on the picture of a 2-D model; the blind ones are dashed."""
    if model is None or len(model.grid.shape) != 2:
        return figure
    outline = [withStroke(linewidth=2.5, foreground="black")]
    for axes in (each for each in figure.axes if each.images):
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        for well in [*model.wells, *model.blind_wells]:
            (z, x), is_blind = well.positions.T, well not in model.wells
            axes.plot(x, z, "--" if is_blind else "-", color="white", lw=1, path_effects=outline)
            shown = np.flatnonzero((x >= left) & (x <= right) & (z >= top) & (z <= bottom))
            if len(shown):
                head = shown[z[shown].argmin()]
                side = 1 if x[head] < left + 0.8 * (right - left) else -1
                axes.annotate(
                    _label(well.name, is_blind), (x[head], z[head]), (4 * side, -2),
                    textcoords="offset points", ha="left" if side > 0 else "right", va="top",
                    color="white", size=8, path_effects=outline, parse_math=False, in_layout=False,
                )  # fmt: skip
        axes.set(xlim=(left, right), ylim=(bottom, top))
    return figure


def _both(tie: Tie) -> dict[str, Mistie]:
    return {"start": tie.start, "result": tie.result}


def _rows(ties: Sequence[Tie]) -> Iterator[list[str]]:
    for tie in ties:
        for name, mistie in _both(tie).items():
            in_speed = f"{mistie.mean:+.1%}", f"{mistie.rms:.1%}"
            depths = in_depth(*mistie.at_bottom), in_depth(*mistie.largest)
            yield [_label(tie.well.name, tie.is_blind), name, *in_speed, *depths]


def _label(name: str, is_blind: bool) -> str:
    shortened = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
    return shortened + " (blind)" * is_blind


def _places(tie: Tie) -> tuple[Reals, Reals, str]:
    """Of the samples and of the readings on the picture's upright axis, and its label."""
    samples, positions = tie.result.samples, downwards(tie.well).positions
    if np.ptp(samples.positions[:, 0]) >= _LEVEL * np.ptp(samples.distances):
        return samples.positions[:, 0], positions[:, 0], "z (m)"
    return samples.distances, distances_along(positions), "along the hole (m)"


def _broken(values: Reals, places: Reals, along: Reals) -> tuple[Reals, Reals]:
    """With NaN in each gap, so that no line crosses it."""
    steps = abs(np.diff(along))
    gaps = np.flatnonzero(steps > _GAP * (np.median(steps) if len(steps) else 0.0)) + 1
    return np.insert(values, gaps, np.nan), np.insert(places, gaps, np.nan)
