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
from distwri.formats.native import as_text
from distwri.formats.units import size_of

log = logging.getLogger(__name__)

_UPWARD = ("elevation", "height", "altitude")
AXIS_WORDS = {
    **dict.fromkeys(("z", "depth", *_UPWARD), "z"),
    **dict.fromkeys(("y", "northing"), "y"),
    **dict.fromkeys(("x", "easting", "distance"), "x"),
}
_IMPLIED_UNITS = {  # by a dimension's name
    **dict.fromkeys(("lon", "longitude", "lat", "latitude"), "degrees"),
    **dict.fromkeys(("time", "twt"), "time"),
}
_UNEVEN = 0.05  # of a step; coordinates that were rounded stray by less
_FILLS = ("_FillValue", "missing_value")
_UNWRITTEN = 9.969209968386869e36  # NetCDF's fill value for floats, where a variable names none


@dataclass(frozen=True)
class Axis:
    """Lengths are in metres, and NaN where the file does not give them."""

    name: str | None = None  # "z", "y" or "x"
    step: float = math.nan  # negative if the values run against the axis
    first: float = math.nan
    unit: str = ""  # that the file states, which may be no length


@dataclass(frozen=True, eq=False)
class Labelled:
    values: Array
    axes: tuple[Axis, ...]  # one for each of the values' own
    unit: str = ""  # of the values


@dataclass(frozen=True, eq=False)
class Variable:
    """An array as it is stored, with attributes by the CF conventions of NetCDF and xarray."""

    stored: Array
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def decoded(self) -> Array:
        """Unpacked by `scale_factor` and `add_offset`, with NaN for the fill values."""
        values = self.stored
        fills = [fill for key in _FILLS for fill in self._numbers(key)]
        missing = np.zeros(values.shape, bool)
        with np.errstate(over="ignore", invalid="ignore"):
            for fill in fills or [_UNWRITTEN] * (values.dtype.kind == "f" and values.itemsize > 2):
                missing |= values == fill  # a Python float is compared at the array's precision
            if values.dtype.kind == "i" and self.word("_Unsigned") == "true":
                values = values.view(values.dtype.str.replace("i", "u"))
            for scale in self._numbers("scale_factor"):
                values = values * np.float64(scale)
            for offset in self._numbers("add_offset"):
                values = values + np.float64(offset)
        return np.where(missing, np.nan, values) if missing.any() else np.asarray(values)

    @property
    def is_encoded(self) -> bool:
        """Whether its attributes change any value."""
        keys = (*_FILLS, "scale_factor", "add_offset")
        numbers = [number for key in keys for number in self._numbers(key)]
        return not np.isnan(numbers).all() or self.word("_Unsigned") == "true"

    @property
    def unit(self) -> str:
        stated = (
            value for key, value in self.attributes.items() if key.lower() in ("units", "unit")
        )
        return as_text(self.attributes.get("units", next(stated, "")) or "").strip()

    def word(self, key: str) -> str:
        return as_text(self.attributes.get(key, "")).strip().lower()

    def _numbers(self, key: str) -> list[float]:
        """Only missing values may be several."""
        if (given := self.attributes.get(key)) is None:
            return []
        try:
            if isinstance(given, str) and given.endswith("="):  # how xarray puts a float in Zarr 3
                return list(struct.unpack("<d", base64.b64decode(given)))
            if key in _FILLS and self.stored.dtype.kind == "c":
                return []
            numbers = [float(each) for each in np.ravel(given).tolist()]
            if key in _FILLS or len(set(numbers)) == 1:
                return list(dict.fromkeys(numbers))
        except (ValueError, TypeError, OverflowError, struct.error):
            pass
        raise InputError(f"its attribute {key} = {given!r:.40} is not a number")


@dataclass(frozen=True, eq=False)
class Decoded:
    """An array that stays in its file, and is decoded as its parts are read."""

    array: Any
    attributes: Mapping[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        is_scaled = self.attributes.keys() & {"scale_factor", "add_offset"}
        return np.result_type(self.array.dtype, np.float64 if is_scaled else np.float32)

    def __getitem__(self, index: Any) -> Array:
        return Variable(self.array[index], self.attributes).decoded().astype(self.dtype, copy=False)


def even_step(positions: Array) -> float:
    """The step between positions, or NaN unless they are evenly spaced."""
    if len(positions) < 2 or not np.isfinite(positions).all():
        return math.nan
    with np.errstate(all="ignore"):
        step = (positions[-1] - positions[0]) / (len(positions) - 1)
        strays = positions - positions[0] - step * np.arange(len(positions))
    return float(step) if abs(strays).max() < _UNEVEN * abs(step) else math.nan


def axis_of(dimension: str, coordinate: Variable | None) -> Axis:
    """What a dimension's name and its array of coordinates say."""
    word = dimension.lower()
    if coordinate is None or coordinate.stored.size < 2 or coordinate.stored.dtype.kind in "bc":
        return Axis(AXIS_WORDS.get(word))
    words = (word, coordinate.word("standard_name"), coordinate.word("axis"))
    word = next((each for each in words if each in AXIS_WORDS), word)
    name, unit = AXIS_WORDS.get(word), coordinate.unit or _IMPLIED_UNITS.get(word, "")
    if (metres := size_of(unit, "length")) is None:
        return Axis(name, unit=unit)
    with np.errstate(all="ignore"):
        positions = coordinate.decoded().ravel().astype(float) * metres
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
        return Axis(name, unit=unit)
    if step < 0 and (name is None or (word == "z" and not positive)):
        # A falling z may be heights from the top or depths from the bottom, so the order stays.
        return Axis(name, -step, unit=unit)
    return Axis(name, step, float(positions[0]), unit)
