"""Where a log's readings lie in the model."""

import logging
from collections.abc import Callable

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.wells.course import Course
from distwri.formats.wells.curves import Curves
from distwri.formats.wells.entry import WellEntry
from distwri.job.frame import Frame, Line
from distwri.job.model import Model, burial_of

log = logging.getLogger(__name__)

_FARTHEST_OFF_LINE = 2.0  # cells
_FARTHEST_ON_THE_MAP = 10_000.0  # m; a well so far aside has other coordinates
_TALLEST_RIG = 100.0  # m


def places_of(
    course: Course,
    entry: WellEntry,
    model: Model,
    frame: Frame | None,
    line: Callable[[], Line | None],
    name: str,
) -> tuple[Reals, Reals]:
    """The readings and the hole's top on the model's axes, with z as a depth below that top."""
    axes = model.grid.axes
    head = course.head | entry.model_dump(include={"x", "y"}, exclude_none=True)
    if missing := [axis for axis in reversed(axes[1:]) if axis not in head]:
        keys = ", ".join(f"{axis} = ..." for axis in missing)
        raise InputError(
            f"gives no {' or '.join(missing)} for the well {name!r}, and the model is "
            f'{len(axes)}-D; add it to the file, or write {{file = "...", {keys}}}'
        )
    if len(axes) == 2 and "y" in head and entry.line_azimuth is None and (on_map := line()):
        return _from_the_map(course.offsets, head, on_map, model.grid.spacing[1], name)
    if len(axes) < 3 and entry.y is not None:
        raise InputError(
            f"`y` is for 3-D models, and this is {len(axes)}-D; a 2-D one takes it only with a "
            "survey on the map, and without `line_azimuth`"
        )
    if len(axes) != 2 and entry.line_azimuth is not None:
        raise InputError(f"`line_azimuth` is for 2-D models, and this is {len(axes)}-D")
    offsets = course.offsets[:, : len(axes)]
    if len(axes) == 2:
        offsets = _on_the_line(course.offsets, entry.line_azimuth, model.grid.spacing[1], name)
    top = np.array([0.0, *(head[axis] for axis in axes[1:])])
    points = np.vstack([top, top + offsets])
    points = points if frame is None else frame.to_grid(points)
    return points[1:], points[0]


def _from_the_map(
    offsets: Reals, head: dict[str, float], line: Line, cell: float, name: str
) -> tuple[Reals, Reals]:
    down, north, east = np.vstack([np.zeros(3), offsets]).T
    east, north = east + head["x"] - line.easting, north + head["y"] - line.northing
    step = np.hypot(line.east, line.north)
    points = np.column_stack([down, (east * line.east + north * line.north) / step**2])
    aside = abs(north * line.east - east * line.north).max() / step
    if aside > _FARTHEST_ON_THE_MAP:
        raise InputError(
            f"the well {name!r} lies {aside:,.0f} m off the survey's line; give its easting and "
            "northing in the survey's projection, or only its x along the line"
        )
    if aside > _FARTHEST_OFF_LINE * cell:
        log.warning("the well %r leaves the line by up to %.0f m, and is put on it", name, aside)
    return points[1:], points[0]


def _on_the_line(offsets: Reals, azimuth: float | None, cell: float, name: str) -> Reals:
    """Unless the job says otherwise, the line runs east."""
    down, north, east = offsets.T
    turn = 0.0 if azimuth is None else np.radians(90 - azimuth)
    along = east * np.cos(turn) + north * np.sin(turn)
    aside = abs(north * np.cos(turn) - east * np.sin(turn)).max()
    if aside > _FARTHEST_OFF_LINE * cell and azimuth is None:
        raise InputError(
            f"the well {name!r} moves {aside:,.0f} m along y, but the model is 2-D; give the "
            'direction of its x axis, clockwise from north: {file = "...", line_azimuth = ...}'
        )
    if aside > _FARTHEST_OFF_LINE * cell:
        log.warning("the well %r leaves the line by up to %.0f m, and is put on it", name, aside)
    return np.column_stack([down, along])


def top_of(curves: Curves, head: Reals, model: Model, depth_from: str | None) -> tuple[float, str]:
    """The z from which a file's depths count, and what stands there."""
    ground = float(-burial_of(model, head[None])[0])
    elevation, height = curves.elevation, curves.height
    on_land = depth_from == "ground" or (depth_from is None and model.surface is not None)
    if elevation is None and height is None:
        return (ground, "the ground") if on_land else (0.0, "the datum")
    # A model that begins at z = 0 beside a well on high ground has that ground as its datum.
    is_local = elevation is None or (height or 0.0) - elevation < ground - model.grid.spacing[0]
    if height is not None and (on_land or elevation is None or (is_local and not depth_from)):
        return ground - height, f"{height:.4g} m above the ground, by its header"
    assert elevation is not None
    if (
        depth_from != "datum"
        and -elevation < (ground if on_land else min(ground, 0)) - _TALLEST_RIG
    ):
        raise InputError(
            f"counts its depths from {elevation:.6g} m above sea level, far over the model's "
            f'ground at z = {ground:.6g} m; give the z of that point: {{file = "...", top = ...}}'
        )
    return 0.0 - elevation, "its header's elevation, with sea level as the datum"
