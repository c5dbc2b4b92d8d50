"""The course of a hole, from angles or from positions along it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError

_SHARPEST_TURN = np.radians(120)  # between two stations
_NEARLY_VERTICAL = 5.0  # degrees; a depth along such a hole is within 0.4% of the vertical one
_ROUNDING = 0.05  # of a hole's length, by which its positions may be farther apart than that


@dataclass(frozen=True, eq=False)
class Course:
    offsets: Reals  # (count, 3) as (down, north, east) from the hole's top
    head: dict[str, float]  # that top's x and y, as far as the file gives them


def course_of(stations: Mapping[str, Reals], lengths: Reals) -> Course:
    """At these `lengths` along the hole. The stations' "md" ascends, and the rest may have NaN."""
    along = stations["md"]
    moves = [_sideways(stations, axis) for axis in "yx"]
    offsets = np.zeros((len(along) + len(lengths), 3))
    at = np.concatenate([along, lengths])
    is_placed = any(np.ptp(each[~np.isnan(each)]) > 0 for each in moves if each is not None)
    if "inclination" in stations and ("azimuth" in stations or not is_placed):
        offsets = _by_angles(stations, at)
    else:
        for axis, move in enumerate(moves, 1):
            offsets[:, axis] = 0.0 if move is None else _continued(along, move, at, 0.0)
        if "tvd" not in stations:
            offsets[:, 0] = _continued(along, _depths(along, offsets[: len(along), 1:]), at, 1.0)
    if "tvd" in stations:
        offsets[:, 0] = _continued(along, stations["tvd"], at, 1.0)
    head = {}
    for axis, name in enumerate("yx", 1):
        if name in stations:
            first = np.argmax(~np.isnan(stations[name]))
            head[name] = float(stations[name][first] - offsets[first, axis])
    return Course(offsets[len(along) :], head)


def first_of(values: Reals) -> float:
    return float(values[~np.isnan(values)][0])


def _sideways(stations: Mapping[str, Reals], axis: str) -> Reals | None:
    if f"d{axis}" in stations:
        return stations[f"d{axis}"]
    if axis not in stations:
        return None
    return stations[axis] - first_of(stations[axis])


def _continued(along: Reals, values: Reals, at: Reals, slope_above: float) -> Reals:
    """Linear between the known values. The hole is vertical above them, and goes straight on."""
    along, values = along[~np.isnan(values)], values[~np.isnan(values)]
    before = max(np.searchsorted(along, along[-1]) - 1, 0)
    step = along[-1] - along[before]
    slope_below = (values[-1] - values[before]) / step if step > 1e-6 else slope_above
    beyond = slope_above * np.minimum(at - along[0], 0) + slope_below * np.maximum(
        at - along[-1], 0
    )
    return np.interp(at, along, values) + beyond


def _depths(along: Reals, sideways: Reals) -> Reals:
    """What is left of each step along the hole goes down."""
    steps, moves = np.diff(along), np.linalg.norm(np.diff(sideways, axis=0), axis=1)
    if np.maximum(moves - steps, 0).sum() > _ROUNDING * steps.sum():
        raise InputError("moves farther sideways than along the hole; check the units of x and md")
    falls = np.sqrt(np.maximum(steps**2 - moves**2, 0))
    return along - np.concatenate([[0.0], np.cumsum(steps - falls)])


def _by_angles(stations: Mapping[str, Reals], at: Reals) -> Reals:
    inclinations = stations["inclination"]
    azimuths = stations.get("azimuth", np.full(len(inclinations), np.nan))
    azimuths = np.where(np.isnan(azimuths) & (inclinations == 0), 0.0, azimuths)
    known = ~np.isnan(inclinations + azimuths)
    if not (known & (inclinations > 0)).any() and np.nanmax(inclinations) > _NEARLY_VERTICAL:
        raise InputError(
            "has an inclination, but no azimuth; the log or its `deviation` must give both"
        )
    if (wrong := (inclinations < 0) | (inclinations > 180)).any():
        raise InputError(
            f"has an inclination of {inclinations[wrong][0]:g}; it must be from 0 to 180 degrees "
            "from the vertical"
        )
    return minimum_curvature(stations["md"][known], inclinations[known], azimuths[known], at)


def minimum_curvature(along: Reals, inclinations: Reals, azimuths: Reals, at: Reals) -> Reals:
    """Rows of (down, north, east) at the lengths `at`, from angles in degrees at the stations.

    The hole sets out vertically, follows a circle from each station to the next, and goes straight
    on from the last. With unit tangents t₁ and t₂ at an angle β, an arc of length s has the chord
    s (t₁ + t₂) tan(β/2)/β.
    """
    dips, headings = np.radians(inclinations), np.radians(azimuths)
    tangents = np.column_stack(
        [np.cos(dips), np.sin(dips) * np.cos(headings), np.sin(dips) * np.sin(headings)]
    )
    if not len(along) or along[0] > 0:
        along, tangents = np.insert(along, 0, 0.0), np.vstack([[1.0, 0.0, 0.0], tangents])
    ends, steps = np.vstack([tangents[1:], tangents[-1]]), np.diff(along, append=np.inf)
    turns = _angles(tangents, ends)
    if turns.max() > _SHARPEST_TURN:
        raise InputError(
            f"turns by {np.degrees(turns.max()):.0f} degrees after {along[turns.argmax()]:g} m; "
            "are inclination and azimuth swapped?"
        )
    chords = _chords(tangents[:-1], ends[:-1], steps[:-1])
    points = np.cumsum(np.vstack([[along[0], 0.0, 0.0], chords]), axis=0)
    last = np.maximum(np.searchsorted(along, at, side="right") - 1, 0)
    gone = at - along[last]
    shares = np.divide(gone, steps[last], out=np.zeros(len(at)), where=gone > 0)[:, None]
    turn = turns[last, None] / np.pi
    directions = (1 - shares) * np.sinc((1 - shares) * turn) * tangents[last]
    directions += shares * np.sinc(shares * turn) * ends[last]
    return points[last] + _chords(tangents[last], directions / np.sinc(turn), gone)


def _angles(first: Reals, second: Reals) -> Reals:
    return 2 * np.arcsin(np.minimum(np.linalg.norm(first - second, axis=1) / 2, 1))


def _chords(first: Reals, second: Reals, lengths: Reals) -> Reals:
    halves = _angles(first, second) / 2
    return (first + second) * (lengths / 2 * np.sinc(halves / np.pi) / np.cos(halves))[:, None]
