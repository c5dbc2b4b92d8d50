"""The pictures of a run's models, for the web page and the report. 3-D is cut in the middle."""

from dataclasses import dataclass

import numpy as np
import zarr
from matplotlib.figure import Figure
from xarray import DataArray

from distwri.arrays import Flags, Reals
from distwri.physics.grid import Grid
from distwri.physics.surface import Surface
from distwri.report.pictures import colour_limits, draw_model, draw_surface
from distwri.store.layout import read_array
from distwri.store.place import place_of
from distwri.store.run import Run, models_of, narrowing_of

_SATURATED = 0.002  # the share of the changed nodes that may lie beyond the colour scale
_VEIL = 0.5, 0.8  # the uncertainty over the prior's at which the grey begins, and hides all
_GREY = 0.75


@dataclass(frozen=True, eq=False)
class _Section:
    """A run's models; in 3-D their middle section."""

    models: DataArray
    where: str = ""  # words for a title
    y: float | None = None
    surface: Surface | None = None
    air: Flags | bool = False

    def values(self, iteration: int) -> Reals:
        """NaN in the air. Q is drawn as 1/Q, which shows where the loss is."""
        values = self.models[iteration].values
        return np.where(self.air, np.nan, 1 / values if self.models.name == "quality" else values)


def model_figure(
    run: Run, iteration: int, title: str | None = None, variable: str | None = None
) -> Figure:
    """One stored model, on a scale that fits the start and the latest."""
    if variable == "uncertainty":
        return uncertainty_figure(run)
    section, title = _section(run, variable), title or f"iteration {iteration}"
    limits = colour_limits(np.array([section.values(0), section.values(-1)]))
    return _figure(section, section.values(iteration), title, limits)


def change_figure(run: Run) -> Figure:
    """The latest model minus the start, on a scale with white for no change."""
    section = _section(run)
    change = section.values(-1) - section.values(0)
    sizes = abs(change[abs(change) > 0])
    reach = float(np.quantile(sizes, 1 - _SATURATED)) if sizes.size else 1.0
    return _figure(section, change, "result minus start", (-reach, reach), "RdBu_r")


def uncertainty_figure(run: Run) -> Figure:
    section = _section(run, "uncertainty")
    deviations = section.values(0)
    limits = 0.0, float(np.nanmax(deviations))
    return _figure(section, deviations, "one standard deviation", limits, "magma")


def seen_figure(run: Run) -> Figure:
    """The result, under a veil of grey that thickens where the data sees less."""
    section, narrowing = _section(run), narrowing_of(run)
    assert narrowing is not None
    if narrowing.ndim == 3:
        narrowing = narrowing[:, narrowing.shape[1] // 2]
    values, veil = section.values(-1), np.interp(np.nan_to_num(narrowing), _VEIL, (0, 1))
    title = "result, grey where the data says little"
    figure = _figure(section, values, title, colour_limits(values))
    axes = figure.axes[0]
    if axes.images:
        grey = np.stack([np.full(veil.shape, _GREY)] * 3 + [veil], axis=-1)
        axes.imshow(grey, extent=axes.images[0].get_extent())
    else:
        places, span = axes.lines[0].get_xdata(), axes.get_xaxis_transform()
        dark = veil.ravel() > 0.5
        axes.fill_between(places, 0, 1, where=dark, color=str(_GREY), transform=span)
    return figure


def _section(run: Run, variable: str | None = None) -> _Section:
    models, where, y = models_of(run, variable), "", None
    if models.ndim > 3:
        axis = models.dims[2]
        models = models.isel({axis: models.sizes[axis] // 2})
        if axis in models.coords:
            y = models[axis].item()
            where = f", at {axis} = {y:g} m"
    root = zarr.open_group(place_of(run.location).store, mode="r")
    if "inputs/surface" not in root:  # the whole job would be slow to read
        return _Section(models, where)
    surface = Surface(read_array(root, "inputs/surface"))
    grid = _grid_of(models)
    if y is None:
        return _Section(models, where, y, surface, surface.air(grid))
    (depths, columns), (top, left), (down, across) = grid.shape, grid.origin, grid.spacing
    slab = Grid((depths, 3, columns), (down, across, across), (top, y, left))
    return _Section(models, where, y, surface, surface.air(slab)[:, 0])


def _grid_of(models: DataArray) -> Grid:
    nodes = [models[axis].values for axis in models.dims[1:]]
    return Grid(
        models.shape[1:], [axis[1] - axis[0] for axis in nodes], [axis[0] for axis in nodes]
    )


def _figure(
    section: _Section,
    values: Reals,
    title: str,
    limits: tuple[float, float],
    colours: str = "viridis",
) -> Figure:
    models, title = section.models, title + section.where
    label = f"{models.name} ({models.attrs['units']})".removesuffix(" ()")
    label = "attenuation, 1/Q" if label == "quality" else label
    nodes = [models[axis].values for axis in models.dims[1:]]
    if values.ndim != 2 or min(values.shape) < 3:
        figure = Figure(figsize=(9.5, 3.5), layout="constrained")
        axes = figure.add_subplot(
            title=title, ylabel=label, xlabel="z (m)" if "z" in models.dims else "index"
        )
        axes.plot(nodes[0] if values.ndim == 1 else np.arange(values.size), values.ravel())
        return figure
    grid = _grid_of(models)
    depth, width = np.multiply(grid.shape, grid.spacing)
    # In inches: the model keeps its proportions, with margins for the labels and the colour bar.
    height = min(7.6 * depth / width, 4.2)
    figure = Figure(
        figsize=(min(max(height * width / depth, 2) + 1.9, 9.5), max(height, 1.2) + 0.9),
        layout="constrained",
    )
    axes = figure.add_subplot(title=title)
    image = draw_model(axes, values, grid, limits)
    if section.surface is not None:
        draw_surface(axes, section.surface, grid, section.y)
    image.set_cmap(colours)
    figure.colorbar(image, label=label)
    return figure
