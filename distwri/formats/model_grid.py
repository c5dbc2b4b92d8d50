"""The job's grid and that of its model file, from the job's keys and the file's header."""

import logging
from collections.abc import Callable, Iterable

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.model_array import Gridded
from distwri.formats.model_table import ModelTable, grid_order, require_few_nodes
from distwri.job.frame import Frame, frame_around, frame_towards
from distwri.physics.grid import Grid

log = logging.getLogger(__name__)

_SAME_PLACE = 0.1  # cells, by which a header may put any node elsewhere, for its rounding
_ROUNDING = 1e-3  # cells
_MOST_CELLS = 2.0**60  # keeps an absurd count finite, so that it is refused as too many nodes


def stated_grid(table: ModelTable) -> Grid:
    """The grid of a job whose start has none."""
    if table.shape is None:
        raise InputError("a profile needs the `shape` of the grid that it is to fill")
    if table.spacing is None:
        raise InputError("needs the key 'spacing'")
    return Grid(_shape(table, table.shape), table.spacing, table.origin)


def grids_for(table: ModelTable, start: Gridded) -> tuple[Grid, Grid | None]:
    """The job's grid; and the file's, if that is another."""
    shape = start.values.shape
    if table.file_shape not in (None, start.stored_shape):
        raise InputError(
            f"{start.location}: has shape {start.stored_shape}, not `file_shape` {table.file_shape}"
        )
    if _is_on_another_grid(table, start):
        return _two_grids(table, start)
    fitting_shapes = [start.stored_shape]
    if table.axes is None:  # the file settles the order, so `shape` may also have the grid's
        fitting_shapes.append(shape)
    if table.shape is not None and table.shape not in fitting_shapes:
        raise InputError(
            f"{start.location}: has shape {start.stored_shape}, but shape = "
            f"{list(table.shape)} would need {table.shape}; correct `shape` and `axes`, or "
            "give `file_spacing` to resample it"
        )
    if table.spacing is not None:  # such a job has always begun at zero, whatever the header
        grid = Grid(shape, table.spacing, table.origin)
    elif has_spacing(start):
        grid = Grid(shape, start.spacing, table.origin or np.nan_to_num(start.origin))
        log.info(
            "spacing = %s and origin = %s, by the header of %s",
            *(_listed(grid.spacing), _listed(grid.origin), start.location),
        )
    else:
        raise InputError("needs the key 'spacing', which the file does not give for every axis")
    compare_header(start, grid)
    return grid, None


def frame_for(table: ModelTable, grid: Grid, stations: Callable[[], Reals]) -> Frame | None:
    """How the grid lies on the map. Only "auto" asks for the stations, and may move it."""
    if table.azimuth is None:
        return None
    if len(grid.shape) != 3:
        raise InputError("`azimuth` turns a 3-D grid; a 2-D survey takes `line` under [survey]")
    if not isinstance(table.azimuth, str):
        return Frame(table.azimuth, *grid.origin[1:])
    frame = (frame_towards if any(grid.origin[1:]) else frame_around)(stations(), grid)
    origin = _listed([grid.origin[0], frame.y, frame.x])
    log.info("azimuth = %.10g and origin = %s, by the survey", frame.azimuth, origin)
    return frame


def moved(grid: Grid, shift: Reals) -> Grid:
    return Grid(grid.shape, grid.spacing, grid.origin + shift)


def has_spacing(array: Gridded) -> bool:
    return bool(np.isfinite(array.spacing).all())


def header_grid(array: Gridded) -> Grid:
    return Grid(array.values.shape, array.spacing, np.nan_to_num(array.origin))


def compare_header(array: Gridded, grid: Grid, prefix: str = "") -> None:
    """Warn where the header puts the nodes elsewhere. `prefix` is that of the job's keys."""
    cells = np.array(grid.spacing)
    shifts = {
        "spacing": abs(array.spacing - cells) * np.array(grid.shape),
        "origin": abs(array.origin - grid.origin),
    }
    for key, shift in shifts.items():
        if (shift > _SAME_PLACE * cells).any():
            stated: Reals = getattr(array, key)
            used = getattr(grid, key)
            log.warning(
                "the header of %s gives %s = %s, but the job's %s is used; if the header is "
                "right, set `%s` to it",
                *(array.location, key, _listed(np.where(np.isnan(stated), used, stated))),
                *(_listed(used), prefix + key),
            )


def _is_on_another_grid(table: ModelTable, start: Gridded) -> bool:
    if (table.file_spacing, table.file_origin, table.file_shape) != (None, None, None):
        return True
    if table.shape is None or len(table.shape) != start.values.ndim:
        return False
    return has_spacing(start) and sorted(table.shape) != sorted(start.values.shape)


def _two_grids(table: ModelTable, start: Gridded) -> tuple[Grid, Grid]:
    spacing = table.file_spacing or (start.spacing if has_spacing(start) else table.spacing)
    if spacing is None:
        raise InputError("needs the key 'spacing'")
    own = Grid(start.values.shape, spacing, table.file_origin or np.nan_to_num(start.origin))
    compare_header(start, own, "file_")
    if table.shape is not None and len(table.shape) != len(own.shape):
        raise InputError(
            f"{start.location}: has shape {start.stored_shape}, which cannot be resampled to "
            f"shape = {list(table.shape)}"
        )
    steps = Grid(own.shape, table.spacing or own.spacing, table.origin or own.origin)
    if table.shape is not None:
        return Grid(_shape(table, table.shape), steps.spacing, steps.origin), own
    ends = np.array([nodes[-1] for nodes in own.coordinates().values()])
    counts = np.floor(steps.in_cells(ends) + _ROUNDING).clip(-1, _MOST_CELLS) + 1
    shape = tuple(int(count) for count in counts)  # as far as the file reaches
    require_few_nodes(shape)
    return Grid(shape, steps.spacing, steps.origin), own


def _shape(table: ModelTable, shape: tuple[int, ...]) -> list[int]:
    return [shape[axis] for axis in grid_order(table, shape)]


def _listed(numbers: Iterable[float]) -> str:
    return f"[{', '.join(f'{number:.10g}' for number in numbers)}]"
