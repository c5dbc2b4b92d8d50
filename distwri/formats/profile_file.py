"""Values against depth, such as a well log or a table of layers."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from distwri.arrays import Array, Reals, real_array
from distwri.errors import InputError
from distwri.formats.named_arrays import ANISOTROPY_NAMES, SHEAR_NAMES
from distwri.formats.table import NoHeaderError, read_named
from distwri.formats.units import FOOT, size_of

MOST_PROFILE_BYTES = 2**24
MOST_PROFILE_ROWS = 500_000

_VELOCITY = ("velocity", "vp", "v", "vel", "speed")
_COLUMNS = {  # for each use, in the order of preference
    "velocity": _VELOCITY,
    "reference": ("reference", *_VELOCITY),
    "shear": SHEAR_NAMES,
    **ANISOTROPY_NAMES,
    "diffusivity": ("diffusivity",),
    "density": ("density", "rho", "rhob"),
    "quality": ("quality", "q", "qp"),
    "lowest": ("lowest", "min", "vmin", "lower", *_VELOCITY),
    "highest": ("highest", "max", "vmax", "upper", *_VELOCITY),
}
_POSITIONS = ("depth", "tvd", "z", "elevation")
_HEIGHTS = ("elev", "height", "altitude")
NULLS = (-999.25, -999.0, -9999.0, -99999.0)  # what logging programs write for no reading
# In the title of two columns, these show that they are not depths in metres and the values.
_OTHER_MEASURES = {"ft", "feet", "km", "time", "twt", "owt", "ms", "dt", "sonic", "slowness", "us"}
_OTHER_MEASURES |= {"µs", "vs", "vrms", "elevation", *_HEIGHTS}


@dataclass(frozen=True, eq=False)
class Profile:
    location: Path
    depths: Reals  # ascending; one that comes twice is a step
    values: Reals
    measure: Literal["depth", "z"]  # a z is from the datum, and a depth may be from the ground
    unit: str = ""  # of the values, if the file states one


def profile_in_text(
    path: Path, quantity: str, variable: str | None, needs_unit: bool
) -> Profile | None:
    """None unless a header names a column of depths and one of this quantity.

    `needs_unit` is for speeds whose unit the job does not give.
    """
    wanted = (variable.lower(),) if variable else _COLUMNS.get(quantity, ())
    if not wanted or path.stat().st_size > MOST_PROFILE_BYTES:
        return None
    aliases = dict.fromkeys(_HEIGHTS, "elevation")
    for position in _POSITIONS:
        try:
            table = read_named(path, (position, *wanted), wanted, aliases)
        except NoHeaderError:
            continue
        name = next(each for each in wanted if each in table.columns)
        depths, unit = table.in_si(position, "length"), table.units[name]
        if needs_unit and not unit and size_of(table.units[position], "length") == FOOT:
            raise InputError(
                f"speaks of 'ft' for its depths, but of no unit for {name}; head that column "
                f'"{name} (ft/s)" or "{name} (m/s)", or set `units`'
            )
        depths = 0.0 - depths if position == "elevation" else depths
        measure: Literal["depth", "z"] = "z" if position in ("z", "elevation") else "depth"
        profile = _profile(path, depths, table.columns[name], measure, quantity)
        return replace(profile, unit=unit)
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
    return _profile(path, depths, values, "depth", quantity)


def _is_in_order(depths: Reals) -> bool:
    return bool((depths[1:] >= depths[:-1]).all() or (depths[1:] <= depths[:-1]).all())


def _has_steps(depths: Reals, values: Reals) -> bool:
    """Whether some depth has two different values."""
    distinct_rows = np.unique([depths, values], axis=1).T
    return len(np.unique(depths)) < len(distinct_rows)


def _profile(
    path: Path, depths: Reals, values: Reals, measure: Literal["depth", "z"], quantity: str
) -> Profile:
    if len(depths) > MOST_PROFILE_ROWS:
        raise InputError(f"has {len(depths):,} rows, past the limit of {MOST_PROFILE_ROWS:,}")
    read = ~np.isnan(values) & ~np.isin(values, NULLS)
    depths, values = depths[read], values[read]
    if not len(depths):
        raise InputError("holds no readings")
    is_signed = quantity in ANISOTROPY_NAMES
    if (wrong := ~(np.isfinite(values) & (is_signed | (values > 0)))).any():
        raise InputError(
            f"must be {'' if is_signed else 'positive and '}finite, but is {values[wrong][0]:g} at "
            f"{depths[wrong][0]:g} m; leave a missing reading blank"
        )
    distinct_rows = np.unique([depths, values], axis=1)
    if (crowded := distinct_rows[0, 2:][distinct_rows[0, 2:] == distinct_rows[0, :-2]]).size:
        raise InputError(
            f"has three or more values at {crowded[0]:g} m, so it is no profile; if it lists a "
            "grid's nodes, save it with a row for each depth and a column for each x"
        )
    if not _is_in_order(depths) and _has_steps(depths, values):
        raise InputError("has steps, where a depth comes twice, so its rows must be in order")
    if depths[0] > depths[-1]:  # written from the bottom up, the two sides of each step too
        depths, values = depths[::-1], values[::-1]
    order = np.argsort(depths, kind="stable")
    return Profile(path, depths[order], values[order], measure)
