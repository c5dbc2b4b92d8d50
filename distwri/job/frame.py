"""Where a grid lies on the map: along a line in 2-D, or turned about its first node in 3-D."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from distwri.arrays import Reals
from distwri.physics.grid import Grid
from distwri.physics.surface import Surface

_DECIMALS = 6  # of metres, so that a position comes back from the map with the very same bits
_DEGREE_DECIMALS = 3  # of a fitted azimuth: under 0.1 m in 10 km


class Line(NamedTuple):
    """A straight line on the map, along which a 2-D survey's x runs."""

    easting: float  # where x is 0
    northing: float
    east: float  # metres on the map for each metre of x
    north: float

    def to_map(self, x: Reals) -> Reals:
        """(2, ...) eastings and northings."""
        return np.array([self.easting + self.east * x, self.northing + self.north * x])


class Frame(NamedTuple):
    """Points are (..., 3) as (z, y, x). On the map y is the northing, and x the easting."""

    azimuth: float  # of the grid's x axis, in degrees clockwise from north; 90 turns nothing
    y: float  # of the first node, which has the same coordinates in both frames
    x: float

    def to_grid(self, points: Reals) -> Reals:
        turned = self._turned(points, _axes(self.azimuth).T)
        turned[..., 1:] = turned[..., 1:].round(_DECIMALS)
        return turned

    def to_map(self, points: Reals) -> Reals:
        return self._turned(points, _axes(self.azimuth))

    def _turned(self, points: Reals, matrix: Reals) -> Reals:
        turned, pivot = np.array(points), np.array([self.y, self.x])
        turned[..., 1:] = (points[..., 1:] - pivot) @ matrix + pivot
        return turned


@dataclass(frozen=True, eq=False)
class SurfaceOnMap(Surface):
    """Its points are in the grid's frame, but it is asked for places on the map."""

    frame: Frame

    def depth_at(self, places: Reals) -> Reals:
        points = np.insert(places, 0, 0.0, axis=-1)
        return super().depth_at(self.frame.to_grid(points)[..., 1:])


def frame_around(stations: Reals, grid: Grid) -> Frame:
    """Along the smallest rectangle around the stations, with the grid's middle over its middle."""
    outline = _outline(stations)
    along = _azimuth_of(outline) % 180
    azimuth = min(along, (along + 90) % 180, key=lambda each: _filling(outline, each, grid))
    places = outline @ _axes(azimuth).T
    corner = (places.min(axis=0) + places.max(axis=0) - _lengths(grid)) / 2 @ _axes(azimuth)
    return Frame(round(azimuth, _DEGREE_DECIMALS), *corner.round(2).tolist())


def frame_towards(stations: Reals, grid: Grid) -> Frame:
    """Likewise, but about the grid's own first node, in the direction that holds them best."""
    outline = _outline(stations) - grid.origin[1:]

    def overhang(azimuth: float) -> float:
        places = outline @ _axes(azimuth).T
        return float(np.maximum(-places, places - _lengths(grid)).max())

    azimuth = min((_azimuth_of(outline) + 90 * np.arange(4)) % 360, key=overhang)
    return Frame(round(float(azimuth), _DEGREE_DECIMALS), *grid.origin[1:])


def _axes(azimuth: float) -> Reals:
    """The grid's y and x directions as rows, each as (north, east)."""
    north, east = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))
    return np.array([[east, -north], [north, east]])


def _lengths(grid: Grid) -> Reals:
    return np.multiply(np.subtract(grid.shape, 1), grid.spacing)[1:]


def _filling(outline: Reals, azimuth: float, grid: Grid) -> float:
    """The largest share of one of the grid's sides that the stations take."""
    return float((np.ptp(outline @ _axes(azimuth).T, axis=0) / _lengths(grid)).max().round(3))


def _outline(stations: Reals) -> Reals:
    """The (y, x) corners of the convex hull, in order."""
    places = stations[:, 1:]
    if len(places) <= 3 or not np.ptp(places, axis=0).any():
        return places[:3]
    # Joggling lets stations on one line have a hull too.
    return places[ConvexHull(places - places[0], qhull_options="QJ").vertices]


def _azimuth_of(outline: Reals) -> float:
    """Of the long side of the smallest rectangle, which lies along one of the outline's edges."""
    north, east = (np.roll(outline, 1, axis=0) - outline).T
    edges = np.degrees(np.arctan2(east, north))[np.hypot(north, east) > 0]
    if not len(edges):
        return 90.0
    sides = np.array([np.ptp(outline @ _axes(edge).T, axis=0) for edge in edges])
    across, along = sides[best := sides.prod(axis=1).argmin()]
    return round(float(edges[best] + (90 if across > along else 0)), _DEGREE_DECIMALS)
