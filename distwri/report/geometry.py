"""A job's model with its stations, surface and fixed nodes, whether or not they fit together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from distwri.arrays import Flags, Reals
from distwri.formats.model_table import quantity_of
from distwri.job.job import HIGHEST_STATION
from distwri.job.model import Model, burial_of, surface_of
from distwri.job.settings import Physics
from distwri.job.survey import Survey
from distwri.physics.grid import Grid
from distwri.report.pictures import (
    colour_limits,
    corners_of,
    draw_model,
    draw_surface,
    plane_of,
    shared_legend,
)

_WIDTH, _PANEL_HEIGHTS = 11.0, (2.6, 6.0)  # inches; a flatter section is stretched upwards
_PANEL_WIDTH = 0.8 * _WIDTH  # what the labels and the colour bar leave
_MOST_MARKERS = 4000  # of one kind; more would only hide each other
_EDGE_ROUNDING = 1e-3  # cells
_UNITS = {"velocity": "m/s", "diffusivity": "m²/s"}
_MISPLACED = "outside the model or in the air"
_STYLES = {
    "receivers": {"marker": "v", "s": 22, "color": "white", "edgecolors": "black"},
    "sources": {"marker": "*", "s": 70, "color": "orange", "edgecolors": "black"},
    _MISPLACED: {"marker": "x", "s": 45, "color": "red", "linewidths": 1.2},
}
_HATCH = "///"


@dataclass(frozen=True, eq=False)
class _Scene:
    model: Model
    values: Reals  # NaN in the air
    label: str
    stations: dict[str, Reals]  # by the names of their styles
    level_top: bool  # whether the first row is a free surface

    @property
    def fixed(self) -> Flags:
        return ~self.model.free & ~self.model.air


def geometry_figure(model: Model, survey: Survey, physics: Physics) -> Figure:
    """A profile in 1-D, a section in 2-D, and a section with a map in 3-D."""
    quantity = quantity_of(physics)
    scene = _Scene(
        model,
        np.where(model.air, np.nan, model.values),
        f"{quantity} ({_UNITS[quantity]})",
        _stations(model, survey, physics),
        physics.free_surface and model.surface is None,
    )
    panels = {1: [_profile], 2: [_section], 3: [_section, _map]}[model.values.ndim]
    heights = [_height(scene, axis) for axis in range(len(panels))]
    figure = Figure(figsize=(_WIDTH, sum(heights) + 1.2), dpi=110, layout="constrained")
    places = figure.subplots(len(panels), 1, squeeze=False, height_ratios=heights)[:, 0]
    for axes, draw in zip(places, panels, strict=True):
        draw(figure, axes, scene)
    shared_legend(figure, columns=7)
    return figure


def _stations(model: Model, survey: Survey, physics: Physics) -> dict[str, Reals]:
    axes = model.values.ndim
    if survey.sources.shape[1] != axes:  # they have no place in this picture
        return {}
    listed = [_distinct(each.reshape(-1, axes)) for each in (survey.receivers, survey.sources)]
    points = np.vstack(listed)
    # For diffusion the nodes are the middles of cells.
    slack = _EDGE_ROUNDING + (0.5 if physics.equation == "diffusion" else 0.0)
    cells = model.grid.in_cells(points)
    misplaced = ((cells < -slack) | (cells > np.array(model.grid.shape) - 1 + slack)).any(axis=1)
    if model.surface is not None:
        misplaced |= burial_of(model, points) < -HIGHEST_STATION * model.grid.spacing[0]
    groups = [*(listed[::-1] if survey.reciprocal else listed), points[misplaced]]
    return {name: _thinned(each) for name, each in zip(_STYLES, groups, strict=True) if len(each)}


def _distinct(points: Reals) -> Reals:
    """In order. NumPy's own way takes many seconds for a million rows."""
    points = points[np.lexsort(points.T[::-1])]
    return points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]


def _thinned(points: Reals) -> Reals:
    """At random, since a stride would draw patterns of its own; the outermost ones stay."""
    if len(points) <= _MOST_MARKERS:
        return points
    some = np.random.default_rng(0).choice(len(points), _MOST_MARKERS, replace=False)
    return points[np.r_[some, points.argmin(axis=0), points.argmax(axis=0)]]


def _extent(scene: _Scene) -> Reals:
    """(2, axes): the least and greatest coordinates of all that is drawn, with a margin."""
    grid = scene.model.grid
    points = np.vstack([corners_of(grid), *scene.stations.values()])
    margin = np.ptp(points, axis=0) * np.array([0.05, *[0.015] * (len(grid.shape) - 1)])
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _height(scene: _Scene, axis: int) -> float:
    lengths = np.ptp(_extent(scene), axis=0)
    return float(np.clip(_PANEL_WIDTH * lengths[axis] / lengths[-1], *_PANEL_HEIGHTS))


def _profile(figure: Figure, axes: Axes, scene: _Scene) -> None:
    depths, (step,) = scene.model.grid.coordinates()["z"], scene.model.grid.spacing
    axes.plot(scene.values, depths, label="model")
    across = axes.get_yaxis_transform()  # x runs from 0 to 1 over the panel
    if scene.fixed.any():
        edges = np.add.outer(depths, [-step / 2, step / 2]).ravel()
        where = scene.fixed.repeat(2).tolist()
        axes.fill_betweenx(edges, 0, 1, where, color="0.9", transform=across, label="fixed nodes")
    if scene.level_top:
        axes.axhline(depths[0], color="black", label="free surface")
    for name, points in scene.stations.items():
        _mark(axes, name, np.full(len(points), 0.98), points[:, 0], transform=across)
    axes.set(xlabel=scene.label, ylabel="z (m)", ylim=_extent(scene)[::-1, 0])


def _section(figure: Figure, axes: Axes, scene: _Scene) -> None:
    model, row = scene.model, _section_row(scene)
    grid, cut = plane_of(model.grid, 0, -1), np.s_[:] if row is None else np.s_[:, row]
    image = draw_model(axes, scene.values[cut], grid, colour_limits(scene.values))
    figure.colorbar(image, label=scene.label)
    _hatch(axes, scene.fixed[cut], grid)
    y = None if row is None else model.grid.coordinates()["y"][row]
    if (surface := surface_of(model)) is not None:
        draw_surface(axes, surface, grid, y)
    elif scene.level_top:
        ends = grid.coordinates()["x"][[0, -1]]
        axes.plot(ends, [grid.origin[0]] * 2, color="black", label="free surface")
    for name, points in scene.stations.items():
        near = np.full(len(points), True)
        if y is not None:
            near = abs(points[:, 1] - y) <= model.grid.spacing[1]
        _mark(axes, name, points[~near, -1], points[~near, 0], alpha=0.25, label=None)
        _mark(axes, name, points[near, -1], points[near, 0])
    _frame(axes, grid, _extent(scene)[:, -1], _extent(scene)[::-1, 0])
    if y is not None:
        axes.set_title(f"section at y = {y:.10g} m; stations off it are faint")


def _section_row(scene: _Scene) -> int | None:
    """In 3-D, the row of nodes through the most central station, a misplaced one first."""
    grid = scene.model.grid
    if len(grid.shape) < 3:
        return None
    middle, last = grid.shape[1] // 2, grid.shape[1] - 1
    if not scene.stations:
        return middle
    points = scene.stations.get(_MISPLACED, np.vstack(list(scene.stations.values())))
    rows = grid.in_cells(points)[:, 1]
    return int(np.clip(rows[abs(rows - middle).argmin()], 0, last).round())


def _map(figure: Figure, axes: Axes, scene: _Scene) -> None:
    model, whole = scene.model, scene.model.grid
    grid = plane_of(whole, 1, 2)
    if (surface := surface_of(model)) is not None:
        depths = surface.cell_means(whole)
        image = draw_model(axes, depths, grid, colour_limits(depths))
        image.set_cmap("YlGnBu")
        figure.colorbar(image, label="z of the surface (m)").ax.invert_yaxis()
        axes.set_title("map of the surface")
    else:
        row = whole.shape[0] // 2
        image = draw_model(axes, scene.values[row], grid, colour_limits(scene.values))
        figure.colorbar(image, label=scene.label)
        _hatch(axes, scene.fixed[row], grid)
        axes.set_title(f"map at z = {whole.coordinates()['z'][row]:.10g} m, with all the stations")
    y = float(whole.coordinates()["y"][_section_row(scene)])
    axes.axhline(y, color="black", linestyle="--", linewidth=0.8, label="section")
    for name, points in scene.stations.items():
        _mark(axes, name, points[:, 2], points[:, 1])
    axes.set_ylabel("y (m)")
    _frame(axes, grid, _extent(scene)[:, 2], _extent(scene)[:, 1])


def _mark(axes: Axes, name: str, across: Reals, down: Reals, **changes: Any) -> None:
    style: dict[str, Any] = {"linewidths": 0.5, "label": name, **_STYLES[name], **changes}
    axes.scatter(across, down, zorder=3 + list(_STYLES).index(name), **style)


def _hatch(axes: Axes, fixed: Flags, grid: Grid) -> None:
    if not fixed.any():
        return
    down, across = (
        np.r_[nodes[0] - step, nodes, nodes[-1] + step]
        for nodes, step in zip(grid.coordinates().values(), grid.spacing, strict=True)
    )
    shade = [(1.0, 1.0, 1.0, 0.45)]
    axes.contourf(
        across, down, np.pad(fixed, 1).astype(float), [0.5, 1.5], colors=shade, hatches=[_HATCH]
    )
    axes.fill([], [], facecolor="white", edgecolor="black", hatch=_HATCH, label="fixed nodes")


def _frame(axes: Axes, grid: Grid, across: Reals, down: Reals) -> None:
    """Outline the model, which may be a speck beside stations in another frame."""
    (top, left), (bottom, right) = corners_of(grid)
    width, depth = right - left, bottom - top
    axes.add_patch(Rectangle((left, top), width, depth, fill=False, color="grey", label="model"))
    flatness = np.ptp(down) / np.ptp(across)
    true_to_scale = _PANEL_HEIGHTS[0] < _PANEL_WIDTH * flatness < 3 * _PANEL_HEIGHTS[1]
    axes.set(xlim=across, ylim=down, aspect="equal" if true_to_scale else "auto")
    axes.ticklabel_format(useOffset=False, style="plain")
