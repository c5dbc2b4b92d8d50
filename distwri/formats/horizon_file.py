"""A horizon, such as the sea floor, above which the model keeps its start."""

import logging
from collections.abc import Sequence

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.surface_file import read_surface
from distwri.job.frame import Frame
from distwri.physics.grid import Grid
from distwri.physics.surface import Surface

log = logging.getLogger(__name__)


def below_horizon(
    location: PathLike,
    grid: Grid,
    columns: Sequence[str] | None,
    frame: Frame | None,
    mask: Array | None,
) -> Array:
    """The mask, less the nodes above the horizon. Its file is like that of the ground."""
    if len(grid.shape) == 1:
        raise InputError("in 1-D, `fixed_above` is a depth, and not a file")
    try:
        points = read_surface(location, grid, columns, frame)
    except InputError as error:
        raise InputError(f"fixed_above: {error}") from None
    above, depths = Surface(points).air(grid), grid.coordinates()["z"]
    if above.all() or not above.any():
        raise InputError(
            f"fixed_above: {location} runs from z = {points[:, 0].min():g} to "
            f"{points[:, 0].max():g} m, wholly {'below' if above.any() else 'above'} the model's "
            f"{depths[0]:g} to {depths[-1]:g} m; z and depth point down, and elevation up"
        )
    log.info("the %s nodes above %s keep their start", f"{above.sum():,}", location)
    return np.where(above, False, True if mask is None else mask)
