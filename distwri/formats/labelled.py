"""A model file's values with what the file says of their axes, and the conventions that say it."""

import base64
import logging
import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.units import in_metres

log = logging.getLogger(__name__)

CF_ATTRIBUTES = (
    *("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"),
    *("units", "positive"),  # of coordinates
)
_UPWARD = ("elevation", "height", "altitude")
AXIS_WORDS = {
    **dict.fromkeys(("z", "depth", *_UPWARD), "z"),
    **dict.fromkeys(("y", "northing"), "y"),
    **dict.fromkeys(("x", "easting", "distance"), "x"),
}
_UNEVEN = 0.05  # of a step; coordinates that were rounded stray by less


@dataclass(frozen=True)
class Axis:
    """Lengths are in metres, and NaN where the file does not give them."""

    name: str | None = None  # "z", "y" or "x"
    step: float = math.nan  # negative if the values run against the axis
    first: float = math.nan


@dataclass(frozen=True, eq=False)
class Labelled:
    values: Array
    axes: tuple[Axis, ...]  # one for each of the values' own


@dataclass(frozen=True, eq=False)
class Variable:
    """An array as it is stored, with attributes by the CF conventions of NetCDF and xarray."""

    stored: Array
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def decoded(self) -> Array:
        """Unpacked by `scale_factor` and `add_offset`, with NaN for the fill values."""
        values = self.stored
        fills = [self._number(key) for key in ("_FillValue", "missing_value")]
        missing = np.zeros(values.shape, bool)
        with np.errstate(over="ignore", invalid="ignore"):
            for fill in (each for each in fills if each is not None):
                missing |= values == fill  # a Python float is compared at the array's precision
            if values.dtype.kind == "i" and self.word("_Unsigned") == "true":
                values = values.view(values.dtype.str.replace("i", "u"))
            if (scale := self._number("scale_factor")) is not None:
                values = values * np.float64(scale)
            if (offset := self._number("add_offset")) is not None:
                values = values + np.float64(offset)
        return np.where(missing, np.nan, values) if missing.any() else values

    def word(self, key: str) -> str:
        return as_text(self.attributes.get(key, "")).strip().lower()

    def _number(self, key: str) -> float | None:
        if (given := self.attributes.get(key)) is None:
            return None
        try:
            if isinstance(given, str) and given.endswith("="):  # how xarray puts a float in Zarr 3
                return struct.unpack("<d", base64.b64decode(given))[0]
            return float(np.ravel(given)[0])
        except (ValueError, TypeError, IndexError, OverflowError, struct.error):
            raise InputError(f"its attribute {key} = {given!r:.40} is not a number") from None


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def even_step(positions: Array) -> float:
    """The step between positions, or NaN unless they are evenly spaced."""
    if len(positions) < 2 or not np.isfinite(positions).all():
        return math.nan
    step = (positions[-1] - positions[0]) / (len(positions) - 1)
    strays = positions - positions[0] - step * np.arange(len(positions))
    return float(step) if abs(strays).max() < _UNEVEN * abs(step) else math.nan


def axis_of(dimension: str, coordinate: Variable | None) -> Axis:
    """What a dimension's name and its array of coordinates say."""
    word = dimension.lower()
    name = AXIS_WORDS.get(word)
    if coordinate is None or coordinate.stored.size < 2 or coordinate.stored.dtype.kind in "bc":
        return Axis(name)
    positions = coordinate.decoded().ravel().astype(float) * in_metres(coordinate.word("units"))
    positive = coordinate.word("positive")
    if name == "z" and (positive == "up" or (word in _UPWARD and positive != "down")):
        positions = 0.0 - positions
    step = even_step(positions)
    if math.isnan(step):
        log.warning(
            "the file's coordinates %r are not evenly spaced, but its values are taken to be; "
            "interpolate it to a regular grid first",
            dimension,
        )
        return Axis(name)
    if step < 0 and (name is None or (word == "z" and not positive)):
        # A falling z may be heights from the top or depths from the bottom, so the order stays.
        return Axis(name, -step)
    return Axis(name, step, float(positions[0]))
