"""The units of length, time and speed that files may state, in lower case."""

from collections.abc import Callable

import numpy as np

from distwri.arrays import Reals

METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimeters", "centimetre", "centimetres"), 1e-2),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("inch", "inches"), 0.0254),
    "mm": 1e-3,
    "kft": 304.8,
}
# The micro sign, and the Greek letter that it becomes when a table's header is normalised.
SECONDS = {"s": 1.0, "ms": 1e-3, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "us": 1e-6, "ns": 1e-9}
TO_METRES_PER_SECOND: dict[str, Callable[[Reals], Reals]] = {
    "m/s": lambda values: values,
    "km/s": lambda values: 1e3 * values,
    "s2/km2": lambda values: 1e3 / np.sqrt(values),
    "s2/m2": lambda values: 1 / np.sqrt(values),
}
# A table's header may name these, and they are passed over. A velocity in km/s is too slow to pass
# for one in m/s, so the job is asked for its `units`.
OF_MODEL_VALUES = ("m/s", "km/s", "kg/m3", "g/cm3", "g/cc")


def in_metres(unit: str) -> float:
    """The length of a unit. Headers are full of stale ones, so any other counts as a metre."""
    return METRES.get(unit.strip().lower(), 1.0)
