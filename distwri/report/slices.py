"""A 3-D model as three slices through one node: two sections and a map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from scipy.ndimage import center_of_mass

from distwri.arrays import Reals
from distwri.physics.grid import Grid
from distwri.report.pictures import draw_model, plane_of

_SLICES = (1, 0, 2), (2, 0, 1), (0, 1, 2)  # the axes: held fixed, drawn down, and drawn across


def centre_of(change: Reals) -> tuple[int, ...]:
    """The node about which a run changed its model; the middle one if it changed nothing."""
    weights = np.nan_to_num(change) ** 2
    return tuple(
        round(place) for place in center_of_mass(weights if weights.any() else weights + 1)
    )


def figure_for_slices(grid: Grid, title: str) -> Figure:
    """The sections stand one above the other, with the map beside them."""
    depth, across, along = np.multiply(grid.shape, grid.spacing)
    panel_inches = 3.4
    height = panel_inches * np.clip(max(2 * depth / max(across, along), across / along), 0.6, 1.6)
    figure = Figure(figsize=(9.5, height + 1.7), layout="constrained")
    figure.suptitle(title)
    layout = figure.add_gridspec(2, 2)
    for place in (layout[0, 0], layout[1, 0], layout[:, 1]):
        figure.add_subplot(place)
    return figure


def draw_slices(
    panels: Sequence[Axes],
    values: Reals,
    grid: Grid,
    node: tuple[int, ...],
    limits: tuple[float, float],
) -> list[AxesImage]:
    names, places, images = grid.axes, list(grid.coordinates().values()), []
    for axes, (held, down, across) in zip(panels, _SLICES, strict=True):
        plane = plane_of(grid, down, across)
        images.append(draw_model(axes, np.moveaxis(values, held, 0)[node[held]], plane, limits))
        title = f"at {names[held]} = {places[held][node[held]]:g} m"
        axes.set(title=title, ylabel=f"{names[down]} (m)", xlabel=f"{names[across]} (m)")
    return images
