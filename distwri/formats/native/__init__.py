"""All use of the libraries that a damaged file can hang or crash. It runs in another process.

These modules import little, so that such a process starts quickly. Those for HDF5 and NetCDF have
the same functions: `contents`, `describe` and `values`.
"""

from typing import Any, NamedTuple

import numpy as np

Shape = tuple[int, ...]

# Those of the CF conventions that say what an array's numbers mean, and common variants.
ATTRIBUTES = (
    *("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"),
    *("units", "unit", "Units", "Unit", "UNITS", "positive", "axis", "standard_name"),
)


class Contents(NamedTuple):
    shapes: dict[str, Shape]  # of the arrays, as they are stored
    attributes: list[str]  # the root's, which can be read as arrays too


class Description(NamedTuple):
    shape: Shape
    dtype: np.dtype
    attributes: dict[str, Any]
    dimensions: list[str]  # their names, if they have any
    chunks: Shape | None = None


def as_text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
