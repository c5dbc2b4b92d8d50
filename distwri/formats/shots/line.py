"""Project stations from the map to a 2-D line."""

import logging
from collections.abc import Sequence

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.job.frame import Line

log = logging.getLogger(__name__)

_CROOKED, _AREAL = 0.02, 0.25  # distance from the line, as a share of its length
_STRAIGHT = 1e-3  # likewise, as far as rounding takes them
_SHORTER, _OF_A_STEP = 0.05, 0.25  # an offset may lose this share, and of the stations' step
_ROUNDING = 1e-6  # m
_ONE_DEGREE = np.sin(np.radians(1))  # a line this close to an axis runs along it
_MOST_FEATHER = np.sin(np.radians(15))  # beyond it, offsets along x would be over 3% short
_ROUGHLY_ALONG_X = np.sin(np.radians(30))  # a model of such a line may well use the file's x
_EAST = np.array([1.0, 0.0])
Y_AS_HEIGHT = (
    'if y is the height, set headers = {source_elevation = "SourceY", receiver_elevation = '
    '"GroupY"}, or call it elevation in a `geometry` table'
)


def project(
    sources: Reals, receivers: Reals, line: Sequence[Sequence[float]] | None
) -> tuple[list[Reals], Line | None]:
    """Turn (z, y, x) into (z, distance along the line), by default the line that fits best.

    The line comes with them, unless it is the map's own x axis.
    """
    plane = np.vstack([sources[:, :0:-1], receivers[:, :0:-1]])  # (x, y)
    origin, direction = _best_line(plane) if line is None else _line_through(*line)
    askew = line is None and _ONE_DEGREE <= abs(direction[1]) < _MOST_FEATHER
    guides = list(filter(_runs_along_x, np.split(plane, [len(sources)]))) if askew else []
    if guides:
        direction = _EAST  # the others stray from the line, as a cable does in a current
    normal = np.array([-direction[1], direction[0]])
    stray = np.abs((plane - origin) @ normal).max()
    along = (plane - origin) @ direction
    length = np.ptp(along)
    finding = f"stations lie up to {stray:,.6g} m off a line of {length:,.6g} m"
    hint = "" if sources[:, 0].any() or receivers[:, 0].any() else f". No z is given; {Y_AS_HEIGHT}"
    if stray > _AREAL * length + _ROUNDING:
        raise InputError(f"{finding}; read the survey in 3-D, or correct `line` or `headers`{hint}")
    if lost := _shortening(plane, along):
        log.warning("%s, so that offsets along it are up to %.3g m short%s", finding, lost, hint)
    elif stray > _CROOKED * length + _ROUNDING:
        log.warning("%s%s", finding, hint)
    if line is None and abs(direction[1]) < _ONE_DEGREE:
        along = plane[:, 0]  # a line along x keeps its coordinates
        (x, y), (east, north) = _best_line(guides[0] if guides else plane)
        origin, direction = np.array([0, y - x * north / east]), np.array([1, north / east])
    elif line is None:
        origin, along = origin + along.min() * direction, along - along.min()
        _announce(origin, direction, along - plane[:, 0])
    ends = zip((sources, receivers), np.split(along, [len(sources)]), strict=True)
    projected = [np.column_stack([points[:, 0], distances]) for points, distances in ends]
    on_map = Line(*origin.tolist(), *direction.tolist())
    return projected, None if on_map == (0, 0, *_EAST) else on_map


def is_straight(plane: Reals) -> bool:
    """Whether (N, 2) points lie on one line."""
    centre, (east, north) = _best_line(plane)
    along, aside = ((plane - centre) @ axis for axis in ((east, north), (-north, east)))
    return bool(abs(aside).max() <= _STRAIGHT * np.ptp(along))


def _shortening(plane: Reals, along: Reals) -> float:
    """The most that an offset loses, of those that lose much. Both have the sources first."""
    if not np.ptp(plane[:, 1]):
        return 0.0
    true = np.linalg.norm(np.subtract(*np.split(plane, 2)), axis=1)
    projected = abs(np.subtract(*np.split(along, 2)))
    steps = abs(np.diff(np.split(along, 2)[1]))
    step = np.median(steps[steps > 0]) if steps.any() else 0.0
    losses = true - projected
    return losses.max(where=losses > _SHORTER * true + _OF_A_STEP * step + _ROUNDING, initial=0.0)


def _announce(start: Reals, direction: Reals, shifts: Reals) -> None:
    azimuth = np.degrees(np.arctan2(*direction)) % 360
    x, y = start
    frame = f"x runs from ({x:.2f}, {y:.2f}) on the map, at an azimuth of {azimuth:.2f}°"
    if abs(direction[1]) < _ROUGHLY_ALONG_X:
        log.warning(
            "%s, which shifts the file's own x by %.6g to %.6g m; if the model has another x, "
            "set `line`",
            frame,
            shifts.min(),
            shifts.max(),
        )
    else:
        log.info("%s", frame)


def _runs_along_x(plane: Reals) -> bool:
    return bool(np.ptp(plane[:, 0])) and abs(_best_line(plane)[1][1]) < _ONE_DEGREE


def _best_line(plane: Reals) -> tuple[Reals, Reals]:
    """The stations' centre and principal axis, which points east, or else north."""
    centre = plane.mean(axis=0)
    if not np.ptp(plane[:, 1]):
        return centre, _EAST
    _, axes = np.linalg.eigh((plane - centre).T @ (plane - centre))
    east, north = direction = axes[:, -1]
    return centre, direction * np.sign(east if abs(east) > _ONE_DEGREE else north)


def _line_through(first: Sequence[float], second: Sequence[float]) -> tuple[Reals, Reals]:
    step = np.subtract(second, first)
    length = np.linalg.norm(step)
    if not length:
        raise InputError("`line` needs two different points")
    return np.array(first), step / length
