"""The pictures of a run that the web page and the report share."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distwri.physics.grid import Grid
from distwri.report.pictures import draw_model
from distwri.store.run import Run


def model_figure(run: Run, iteration: int) -> Figure:
    """One stored model, on a scale that fits the start and the latest; 3-D is cut in the middle."""
    models, title = run.models, f"iteration {iteration}"
    if models.ndim > 3:
        axis = models.dims[2]
        models = models.isel({axis: models.sizes[axis] // 2})
        title += f", at {axis} = {models[axis].item():g} m" if axis in models.coords else ""
    values, ends = models[iteration].values, models[[0, -1]].values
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
    height = min(7.6 * depth / width, 4.2)
    figure = Figure(
        figsize=(min(max(height * width / depth, 2) + 1.9, 9.5), max(height, 1.2) + 0.9),
        layout="constrained",
    )
    axes = figure.add_subplot(title=title)
    figure.colorbar(draw_model(axes, values, grid, (ends.min(), ends.max())), label=label)
    return figure


def convergence_figure(run: Run) -> Figure:
    """One line for each stage, since their objectives cannot be compared."""
    history, figure = run.history, Figure(figsize=(10, 2.8), layout="constrained")
    for axes, name in zip(
        figure.subplots(1, 3), ("objective", "gradient_norm", "data_misfit"), strict=True
    ):
        for stage in np.unique(history["stage"]):
            part = history[name][history["stage"] == stage]
            axes.plot(part["iteration"], part, ".-" if len(history["stage"]) < 80 else "-")
        axes.set(title=name.replace("_", " "), xlabel="iteration")
        axes.set_yscale("log" if (history[name] > 0).any() else "linear")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure
