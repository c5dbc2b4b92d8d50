"""Values against depth, such as a well log or a table of layers."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from distwri.arrays import Array, Reals, real_array
from distwri.errors import InputError
from distwri.formats.named_arrays import SHEAR_NAMES
from distwri.formats.table import NoHeaderError, read_columns
from distwri.formats.units import OF_MODEL_VALUES

MOST_PROFILE_BYTES = 2**24
MOST_PROFILE_ROWS = 500_000

_VELOCITY = ("velocity", "vp", "v", "vel", "speed")
_COLUMNS = {  # for each use, in the order of preference
    "velocity": _VELOCITY,
    "shear": SHEAR_NAMES,
    "diffusivity": ("diffusivity",),
    "density": ("density", "rho", "rhob"),
    "quality": ("quality", "q", "qp"),
    "lowest": ("lowest", "min", "vmin", "lower", *_VELOCITY),
    "highest": ("highest", "max", "vmax", "upper", *_VELOCITY),
}
_POSITIONS = ("depth", "tvd", "z", "elevation")
_HEIGHTS = ("elev", "height", "altitude")
_UNITS = (*OF_MODEL_VALUES, "m_s", "km_s")
_UNIT_SPELLINGS = ("_{}", "({})", "_({})", "[{}]", "_[{}]")
_NULLS = (-999.25, -999.0, -9999.0, -99999.0)  # what logging programs write for no reading
# In the title of two columns, these show that they are not depths in metres and the values.
_OTHER_MEASURES = {"ft", "feet", "km", "time", "twt", "owt", "ms", "dt", "sonic", "slowness", "us"}
_OTHER_MEASURES |= {"µs", "vs", "vrms", "elevation", *_HEIGHTS}


@dataclass(frozen=True, eq=False)
class Profile:
    location: Path
    depths: Reals  # ascending; one that comes twice is a step
    values: Reals
    measure: Literal["depth", "z"]  # a z is from the datum, and a depth may be from the ground


def profile_in_text(path: Path, quantity: str, variable: str | None) -> Profile | None:
    """None unless a header names a column of depths and one of this quantity."""
    wanted = (variable.lower(),) if variable else _COLUMNS.get(quantity, ())
    if not wanted or path.stat().st_size > MOST_PROFILE_BYTES:
        return None
    aliases = {f"{name}_m": name for name in _POSITIONS}
    aliases |= {name + unit: "elevation" for name in _HEIGHTS for unit in ("", "_m")}
    suffixes = [spelling.format(unit) for spelling in _UNIT_SPELLINGS for unit in _UNITS]
    aliases |= {name + suffix: name for name in wanted for suffix in suffixes}
    for position in _POSITIONS:
        try:
            columns = read_columns(path, (position, *wanted), wanted, aliases)
        except NoHeaderError:
            continue
        values = next(columns[name] for name in wanted if name in columns)
        depths = 0.0 - columns[position] if position == "elevation" else columns[position]
        return _profile(path, depths, values, "z" if position in ("z", "elevation") else "depth")
    return None


def profile_of_pairs(path: Path, pairs: Array, quantity: str, title: str) -> Profile:
    """Two columns without known names are depth and value, unless something speaks against it."""
    depths, values = real_array(pairs, "a profile").T
    own = _COLUMNS.get(quantity, (quantity,))
    advice = f"give it the columns depth, in metres, and {own[0]}, named in a header row"
    words = set(re.findall(r"[^\W\d_]+", re.sub(r"km[/_]s", "", title.lower())))
    foreign = _OTHER_MEASURES.union(*([] if words.intersection(own) else _COLUMNS.values()))
    if found := words & foreign - set(own):
        raise InputError(f"its title speaks of {min(found)!r}; {advice}")
    if not np.isfinite(depths).all() or not _is_in_order(depths):
        raise InputError(f"has two columns, but the first is not depths in order; {advice}")
    return _profile(path, depths, values, "depth")


def _is_in_order(depths: Reals) -> bool:
    return bool((depths[1:] >= depths[:-1]).all() or (depths[1:] <= depths[:-1]).all())


def _has_steps(depths: Reals, values: Reals) -> bool:
    """Whether some depth has two different values."""
    distinct_rows = np.unique([depths, values], axis=1).T
    return len(np.unique(depths)) < len(distinct_rows)


def _profile(path: Path, depths: Reals, values: Reals, measure: Literal["depth", "z"]) -> Profile:
    if len(depths) > MOST_PROFILE_ROWS:
        raise InputError(f"has {len(depths):,} rows, past the limit of {MOST_PROFILE_ROWS:,}")
    read = ~np.isnan(values) & ~np.isin(values, _NULLS)
    depths, values = depths[read], values[read]
    if not len(depths):
        raise InputError("holds no readings")
    if (wrong := ~(np.isfinite(values) & (values > 0))).any():
        raise InputError(
            f"must be positive and finite, but is {values[wrong][0]:g} at {depths[wrong][0]:g} m; "
            "leave a missing reading blank"
        )
    if not _is_in_order(depths) and _has_steps(depths, values):
        raise InputError("has steps, where a depth comes twice, so its rows must be in order")
    if depths[0] > depths[-1]:  # written from the bottom up, the two sides of each step too
        depths, values = depths[::-1], values[::-1]
    order = np.argsort(depths, kind="stable")
    return Profile(path, depths[order], values[order], measure)
