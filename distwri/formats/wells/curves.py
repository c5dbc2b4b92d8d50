"""A well's curves under our own names, from a table of text or for a LAS file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.profile_file import NULLS
from distwri.formats.table import NoHeaderError, Table, read_labelled
from distwri.job.well import MOST_WELLS

MOST_TABLE_BYTES = 2**25

VELOCITIES = ("vp", "velocity", "vel", "v", "speed", "velp", "pvel", "vint")
SLOWNESSES = ("dt", "dtc", "dtco", "dtp", "dtcomp", "dt4p", "dt24", "ac", "sonic", "slowness")
DEPTHS = ("depth", "md", "tvd", "z", "elevation")
LENGTHS = (*DEPTHS, "x", "y", "dx", "dy")
ANGLES = ("inclination", "azimuth")
_SPELLINGS = {
    "depth": "dept dep",
    "md": "measured_depth mdkb mdrt depth_md",
    "tvd": "true_vertical_depth tvdkb tvdrt depth_tvd",
    "z": "tvdss tvd_ss sstvd tvdmsl",
    "elevation": "elev",
    "x": "easting xcoord x_coord xwell x_loc utmx utm_x",
    "y": "northing ycoord y_coord ywell y_loc utmy utm_y",
    "dx": "ew e/w e_w xoffset x_offset",
    "dy": "ns n/s n_s yoffset y_offset",
    "inclination": "inc incl devi dev deviation",
    "azimuth": "az azi azim hazi",
}
ALIASES = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_LABELS = ("well", "well_name", "wellname", "wellbore", "name", "uwi")


@dataclass(frozen=True, eq=False)
class Curves:
    """Of one well. NaN stands for no value."""

    table: Table
    name: str = ""
    head: dict[str, float] = field(default_factory=dict)  # its x and y, where a header has them
    elevation: float | None = None  # above sea level, of the point from which depths count
    height: float | None = None  # of that point above the ground, on land


def speed_names(curve: str | None) -> tuple[str, ...]:
    """In the order of preference."""
    return (*VELOCITIES, *SLOWNESSES) if curve is None else ("_".join(curve.lower().split()),)


def logs_in_table(path: Path, curve: str | None) -> list[Curves]:
    speeds = speed_names(curve)
    try:
        return _wells_in(path, [speeds, DEPTHS])
    except NoHeaderError:
        raise InputError(
            f"has no header row with the columns x, depth and {speeds[0]}; in 3-D it needs y too"
        ) from None


def deviations_in_table(path: Path) -> list[Curves]:
    try:
        return _wells_in(path, [("md", "depth"), ("inclination", "tvd", "x", "dx")])
    except NoHeaderError:
        raise InputError(
            "has no header row with the columns md, inclination and azimuth; or md, tvd, x and y"
        ) from None


def without_nulls(values: Reals, *own: float) -> Reals:
    return np.where(np.isin(values, (*NULLS, -9999.25, *own)), np.nan, values)


def _wells_in(path: Path, needed: Sequence[Sequence[str]]) -> list[Curves]:
    table, labels = read_labelled(
        path, needed, (*LENGTHS, *ANGLES), _LABELS, ALIASES, MOST_TABLE_BYTES
    )
    rows: dict[str, list[int]] = {}
    name = ""
    for row, label in enumerate(labels):
        name = label or name  # a spreadsheet may have it only in a well's first row
        rows.setdefault(name, []).append(row)
    if len(rows) > MOST_WELLS:
        raise InputError(f"names {len(rows):,} wells, past the limit of {MOST_WELLS:,}")
    # -999 may be a true place, and -999.25 hardly is.
    columns = {
        key: np.where(values == NULLS[0], np.nan, values)
        if key in LENGTHS
        else without_nulls(values)
        for key, values in table.columns.items()
    }
    return [
        Curves(Table({key: values[own] for key, values in columns.items()}, table.units), name)
        for name, own in rows.items()
    ]
