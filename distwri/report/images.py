"""The depth images of a run's start and result, and their gathers."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distwri.arrays import Reals
from distwri.imaging.gathers import Flatness
from distwri.physics.grid import Grid
from distwri.report.page import Heading, Part, Picture
from distwri.report.pictures import corners_of, draw_model, plane_of
from distwri.store.layout import GATHERS, IMAGES, array_at, read_array
from distwri.store.run import Run, grid_of, root_of

_TITLES = "in the start", "in the result"
_CLIPPED = 0.99  # the quantile at which the greys end


def images(run: Run) -> list[Part]:
    root = root_of(run)
    if GATHERS not in root:
        return []
    grid = grid_of(run)
    notes: dict[str, Any] = dict(array_at(root, GATHERS).attrs)
    both = np.array([read_array(root, name) for name in IMAGES])
    if len(grid.shape) == 3:
        both, grid = both[:, :, grid.shape[1] // 2], plane_of(grid, 0, 2)
    before, after = (Flatness(**each) for each in notes["flatness"])
    text = (
        f"The reflections from {notes['band'][0]:.3g} to {notes['band'][1]:.3g} Hz, migrated. In "
        "the right model each lies at one depth at all offsets, so its gather is flat. "
        f"The start's gathers {before}. The result's {after}."
    )
    gathers = _gathers_figure(read_array(root, GATHERS), grid, notes["x"], notes["offsets"])
    pictures = Picture.of("image", _image_figure(both, grid)), Picture.of("image-gathers", gathers)
    return [Heading("Image"), text, *pictures]


def _image_figure(both: Reals, grid: Grid) -> Figure:
    depth, width = np.multiply(grid.shape, grid.spacing)
    figure = Figure(figsize=(9.5, 2 * np.clip(9 * depth / width, 2.2, 4) + 1), layout="constrained")
    for axes, values, title in zip(figure.subplots(2, sharex=True), both, _TITLES, strict=True):
        draw_model(axes, values, grid, _limits(both)).set_cmap("gray_r")
        axes.set(title=f"image {title}", aspect="auto")
        axes.label_outer()
    return figure


def _gathers_figure(both: Reals, grid: Grid, places: list[float], offsets: list[float]) -> Figure:
    figure = Figure(figsize=(9.5, 7), layout="constrained")
    for axes, own, title in zip(figure.subplots(2, sharex=True), both, _TITLES, strict=True):
        _draw_gathers(axes, own, grid, places)
        words = (
            f"x (m) of each gather, whose offsets run from {offsets[0]:.3g} to {offsets[-1]:.4g} m"
        )
        axes.set(title=f"gathers {title}", xlabel=words, ylabel="z (m)")
        axes.label_outer()
    return figure


def _draw_gathers(axes: Axes, gathers: Reals, grid: Grid, places: list[float]) -> None:
    """(offsets, rows, places), side by side with a blank column between them."""
    spaced = np.pad(gathers, ((0, 1), (0, 0), (0, 0)), constant_values=np.nan)
    (top, _), (bottom, _) = corners_of(grid)
    lowest, highest = _limits(gathers)
    columns = spaced.transpose(1, 2, 0).reshape(gathers.shape[1], -1)
    axes.imshow(
        columns, "gray_r", vmin=lowest, vmax=highest,
        extent=(0, len(places), bottom, top), aspect="auto", interpolation="nearest",
    )  # fmt: skip
    middles = np.arange(len(places)) + len(gathers) / len(spaced) / 2
    axes.set_xticks(middles, [f"{each:.5g}" for each in places])


def _limits(values: Reals) -> tuple[float, float]:
    largest = float(np.quantile(abs(values), _CLIPPED)) or 1.0
    return -largest, largest
