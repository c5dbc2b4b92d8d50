"""The units of length, time and speed that files may state, in lower case."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from distwri.errors import InputError

Measure = Literal["length", "time", "frequency", "speed"]

FOOT = 0.3048
_PREFIXES = {"": 1.0, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}


def _spelled_out(prefixes: dict[str, float], *words: str) -> dict[str, float]:
    return {
        prefix + word + plural: size
        for prefix, size in prefixes.items()
        for word in words
        for plural in ("", "s")
    }


# The micro sign comes with the Greek letter that it becomes when a table's header is normalised.
METRES = {
    **{"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3},
    **dict.fromkeys(("\u00b5m", "\u03bcm", "um"), 1e-6),
    **_spelled_out(_PREFIXES | {"kilo": 1e3, "centi": 1e-2}, "meter", "metre"),
    **dict.fromkeys(("ft", "foot", "feet"), FOOT),
    **dict.fromkeys(("in", "inch", "inches"), FOOT / 12),
    **dict.fromkeys(("ftus", "usft"), 1200 / 3937),  # the US survey foot
    "kft": 1e3 * FOOT,
}
SECONDS = {"s": 1.0, "ms": 1e-3, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "us": 1e-6, "ns": 1e-9}
SECONDS |= {"ps": 1e-12}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
TO_METRES_PER_SECOND: dict[str, Callable[[Any], Any]] = {
    "m/s": lambda values: values,
    "km/s": lambda values: 1e3 * values,
    "ft/s": lambda values: FOOT * values,
    "mm/us": lambda values: 1e3 * values,
    "s2/km2": lambda values: 1e3 / np.sqrt(values),
    "s2/m2": lambda values: 1 / np.sqrt(values),
}
DENSITIES = ("kg/m3", "g/cm3", "g/cc")  # only their ratios matter
DEGREES = {"deg": 1.0, "degrees": 1.0} | dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi)


class Unit(NamedTuple):
    size: float  # in metres and seconds
    powers: tuple[int, int]  # of length and of time


_LONG_TIMES = _spelled_out(_PREFIXES | {"pico": 1e-12, "m": 1e-3, "u": 1e-6}, "second", "sec")
_SIMPLE = {
    **{word: Unit(size, (1, 0)) for word, size in METRES.items()},
    **{word: Unit(size, (0, 1)) for word, size in (SECONDS | _LONG_TIMES).items()},
    **{word: Unit(size, (0, -1)) for word, size in (HERTZ | {"hertz": 1.0}).items()},
}
_POWERS = {"length": (1, 0), "time": (0, 1), "frequency": (0, -1), "speed": (1, -1)}
_EXAMPLES = {"length": "m, mm or ft", "time": "s or ms", "frequency": "Hz", "speed": "m/s or ft/s"}
_FACTOR = re.compile(r"(/?)([^\W\d_]+)(-?\d)?")
_RESPELLINGS = (
    (r"\^|\*\*", ""),
    (r"[\s_]+per[\s_]+|\s*/\s*", "/"),
    (r"^(k?m|ft)(_s|s-1|ps)$", r"\1/s"),
    (r"^(us|\u03bcs|usec)[_p](ft?|m)$", r"\1/\2"),
    (r"(?<=/)f$|^f(?=/)", "ft"),
    (r"^1/", "/"),
    (r"^us[\s_]survey[\s_]f(oo|ee)t$", "ftus"),
)
_LONGEST = 60


def unit_of(text: str) -> Unit | None:
    """Read "km", "m s-1", "feet per second" or "s^2/km^2". None if it is no such thing."""
    plain = unicodedata.normalize("NFKC", text[:_LONGEST]).lower().replace("\u2212", "-").strip()
    for spelling, usual in _RESPELLINGS:
        plain = re.sub(spelling, usual, plain)
    factors = _FACTOR.findall(plain)
    if not 0 < len(factors) <= 2 or _FACTOR.sub("", plain).strip(" .*·"):
        return None
    size, length, time = 1.0, 0, 0
    for slash, word, exponent in factors:
        if (simple := _SIMPLE.get(word)) is None:
            return None
        power = int(exponent or 1) * (-1 if slash else 1)
        size *= simple.size**power
        length, time = length + power * simple.powers[0], time + power * simple.powers[1]
    return Unit(size, (length, time))


def size_of(text: str, measure: Measure) -> float | None:
    """A unit's size in SI units; one if none is stated, and None if it measures something else."""
    if not text.strip():
        return 1.0
    unit = unit_of(text)
    return unit.size if unit is not None and unit.powers == _POWERS[measure] else None


def required_size(text: str, measure: Measure, name: str) -> float:
    if (size := size_of(text, measure)) is None:
        raise InputError(
            f"{name} has the units {text[:_LONGEST]!r}, which are no {measure}; "
            f"{advice_on(text, measure)}"
        )
    return size


def degrees_in(text: str) -> float:
    """An angle is in degrees, however those are spelled, unless it says radians."""
    return DEGREES.get(text.strip().lower(), 1.0)


def advice_on(text: str, measure: Measure) -> str:
    if measure == "length" and re.match(r"(?i)deg|°|lon|lat|arc", text):
        return "project the degrees to metres on a map, such as UTM"
    return f"save it in a unit such as {_EXAMPLES[measure]}"


def to_speeds(text: str) -> Callable[[Any], Any] | None:
    """What turns a speed, a slowness or the square of either into m/s; None for any other unit."""
    unit = unit_of(text)
    if unit is None or not unit.powers[0] or unit.powers[0] != -unit.powers[1]:
        return None
    return lambda values: (unit.size * values) ** (1 / unit.powers[0])
