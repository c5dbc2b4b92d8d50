"""Project stations from the map to a 2-D line."""

import logging
from collections.abc import Sequence

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError

log = logging.getLogger(__name__)

_CROOKED, _AREAL = 0.02, 0.25  # distance from the line, as a share of its length
_ROUNDING = 1e-6  # m
_ONE_DEGREE = np.sin(np.radians(1))  # a line this close to an axis runs along it


def project(points: Reals, line: Sequence[Sequence[float]] | None) -> Reals:
    """Turn (z, y, x) into (z, distance along the line), by default the line that fits best."""
    plane = points[:, [2, 1]]  # (x, y)
    origin, direction = _best_line(plane) if line is None else _line_through(*line)
    normal = np.array([-direction[1], direction[0]])
    along, aside = (plane - origin) @ direction, (plane - origin) @ normal
    stray, length = np.abs(aside).max(), np.ptp(along)
    finding = f"stations lie up to {stray:,.6g} m off a line of {length:,.6g} m"
    if stray > _AREAL * length + _ROUNDING:
        raise InputError(f"{finding}; read the survey in 3-D, or correct `line` or `headers`")
    if stray > _CROOKED * length + _ROUNDING:
        log.warning("%s", finding)
    if line is None and abs(direction[1]) < _ONE_DEGREE:
        along = plane[:, 0]  # a line along x keeps its coordinates
    elif line is None:
        start, along = origin + along.min() * direction, along - along.min()
        azimuth = np.degrees(np.arctan2(*direction)) % 360
        log.info("x runs from (%.2f, %.2f) on the map, at an azimuth of %.2f°", *start, azimuth)
    return np.column_stack([points[:, 0], along])


def _best_line(plane: Reals) -> tuple[Reals, Reals]:
    """The stations' centre and principal axis, which points east, or else north."""
    centre = plane.mean(axis=0)
    if not np.ptp(plane[:, 1]):
        return centre, np.array([1.0, 0.0])
    _, axes = np.linalg.eigh((plane - centre).T @ (plane - centre))
    east, north = direction = axes[:, -1]
    return centre, direction * np.sign(east if abs(east) > _ONE_DEGREE else north)


def _line_through(first: Sequence[float], second: Sequence[float]) -> tuple[Reals, Reals]:
    step = np.subtract(second, first)
    length = np.linalg.norm(step)
    if not length:
        raise InputError("`line` needs two different points")
    return np.array(first), step / length
