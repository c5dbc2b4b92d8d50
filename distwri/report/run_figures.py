"""The pictures of a run's models, for the web page and the report. 3-D is cut in the middle."""

import numpy as np
from matplotlib.figure import Figure
from xarray import DataArray

from distwri.arrays import Reals
from distwri.physics.grid import Grid
from distwri.report.pictures import draw_model
from distwri.store.run import Run

_SATURATED = 0.002  # the share of the changed nodes that may lie beyond the colour scale


def model_figure(run: Run, iteration: int, title: str | None = None) -> Figure:
    """One stored model, on a scale that fits the start and the latest."""
    models, where = _section(run)
    ends, title = models[[0, -1]].values, title or f"iteration {iteration}"
    return _figure(models, models[iteration].values, title + where, (ends.min(), ends.max()))


def change_figure(run: Run) -> Figure:
    """The latest model minus the start, on a scale with white for no change."""
    models, where = _section(run)
    change = models[-1].values - models[0].values
    sizes = abs(change[change != 0])
    reach = float(np.quantile(sizes, 1 - _SATURATED)) if sizes.size else 1.0
    return _figure(models, change, f"result minus start{where}", (-reach, reach), "RdBu_r")


def _section(run: Run) -> tuple[DataArray, str]:
    """The models, in 3-D their middle section; and words for a title that say where it is."""
    models = run.models
    if models.ndim <= 3:
        return models, ""
    axis = models.dims[2]
    models = models.isel({axis: models.sizes[axis] // 2})
    return models, f", at {axis} = {models[axis].item():g} m" if axis in models.coords else ""


def _figure(
    models: DataArray,
    values: Reals,
    title: str,
    limits: tuple[float, float],
    colours: str = "viridis",
) -> Figure:
    label = f"{models.name} ({models.attrs['units']})".removesuffix(" ()")
    nodes = [models[axis].values for axis in models.dims[1:]]
    if values.ndim != 2 or min(values.shape) < 3:
        figure = Figure(figsize=(9.5, 3.5), layout="constrained")
        axes = figure.add_subplot(
            title=title, ylabel=label, xlabel="z (m)" if "z" in models.dims else "index"
        )
        axes.plot(nodes[0] if values.ndim == 1 else np.arange(values.size), values.ravel())
        return figure
    grid = Grid(values.shape, [axis[1] - axis[0] for axis in nodes], [axis[0] for axis in nodes])
    depth, width = np.multiply(grid.shape, grid.spacing)
    # In inches: the model keeps its proportions, with margins for the labels and the colour bar.
    height = min(7.6 * depth / width, 4.2)
    figure = Figure(
        figsize=(min(max(height * width / depth, 2) + 1.9, 9.5), max(height, 1.2) + 0.9),
        layout="constrained",
    )
    image = draw_model(figure.add_subplot(title=title), values, grid, limits)
    image.set_cmap(colours)
    figure.colorbar(image, label=label)
    return figure
