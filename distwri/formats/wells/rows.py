"""A well's rows in metres and degrees, in order along its hole."""

import logging

import numpy as np

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.formats.table import Table
from distwri.formats.units import degrees_in
from distwri.formats.wells.curves import ANGLES, DEPTHS, LENGTHS
from distwri.job.well import are_gaps

log = logging.getLogger(__name__)

_MOST_CLIMB = 0.25  # of a hole's fall; rows that climb more are not in order along it
_WIDEST_JOG = 50.0  # m between two vertical stretches; less may be a position's rounding

Columns = dict[str, Reals]


def geometry_in(table: Table) -> Columns:
    columns = {name: table.in_si(name, "length") for name in LENGTHS if name in table.columns}
    for name in (name for name in ANGLES if name in table.columns):
        columns[name] = table.columns[name].clip(-1e6, 1e6) * degrees_in(table.units[name])
    if infinite := [name for name, values in columns.items() if np.isinf(values).any()]:
        raise InputError(f"{infinite[0]} must be finite")
    return _filled(columns)


def along_the_hole(columns: Columns, name: str, is_surveyed: bool) -> tuple[Columns, Array]:
    """The columns from the top down, with "md" and any "tvd" for depths; and the rows' order.

    Rows with only a vertical depth get their count as "md".
    """
    own = _with_depths(columns, is_surveyed)
    order = _ascending(own["md"]) if "md" in own else _order_by_position(own)
    if len(order) < 2:
        raise InputError(f"the well {name!r:.80} needs two or more rows with a depth")
    own = _filled({key: values[order] for key, values in own.items()})
    if "md" not in own:
        own = {key: values for key, values in own.items() if key not in ANGLES}
        own["md"] = np.arange(len(order), dtype=float)
    if "tvd" in own:
        known = own["tvd"][~np.isnan(own["tvd"])]
        if known[0] - known[-1] > np.ptp(known) / 2:
            log.warning(
                "the vertical depths of %r shrink along it, so they are taken as heights", name
            )
            own["tvd"] = 0.0 - own["tvd"]
    return own, order


def _filled(columns: Columns) -> Columns:
    return {name: values for name, values in columns.items() if not np.isnan(values).all()}


def _with_depths(columns: Columns, is_surveyed: bool) -> Columns:
    """A plain "depth" is vertical, unless something else gives the vertical one."""
    own = {name: values for name, values in columns.items() if name not in DEPTHS}
    heights = {"z": 0.0 - columns["elevation"]} if "elevation" in columns else {}
    given = heights | columns
    if vertical := [name for name in ("z", "tvd") if name in given]:
        own["tvd"] = given[vertical[0]]
    if "md" in given:
        own["md"] = given["md"]
    if "depth" in given:
        is_measured = "md" not in own and (is_surveyed or "tvd" in own or "inclination" in own)
        own.setdefault("md" if is_measured else "tvd", given["depth"])
    if "md" not in own and (is_surveyed or "tvd" not in own):
        raise InputError("needs depths along the hole, in a column md or depth")
    return own


def _downwards(depths: Reals) -> Array:
    """The rows that have a depth, from the file's end if it was logged upwards."""
    rows = np.flatnonzero(~np.isnan(depths))
    return rows[::-1] if depths[rows[0]] > depths[rows[-1]] else rows


def _ascending(depths: Reals) -> Array:
    rows = _downwards(depths)
    return rows[np.argsort(depths[rows], kind="stable")]


def _order_by_position(columns: Columns) -> Array:
    """Only the file's order tells the way of a hole that levels out."""
    sideways = [columns[name] for name in ("x", "y", "dx", "dy") if name in columns]
    if all(np.nanmin(each) == np.nanmax(each) for each in sideways):
        return _ascending(columns["tvd"])
    rows = _downwards(columns["tvd"])
    steps = np.diff(columns["tvd"][rows])
    moves = np.linalg.norm(np.diff(np.array(sideways)[:, rows]), axis=0)
    jogs = (moves[:-2] == 0) & (moves[1:-1] > _WIDEST_JOG) & (moves[2:] == 0)
    if jogs.any() or -steps[steps < 0].sum() > _MOST_CLIMB * steps[steps > 0].sum():
        raise InputError(
            "its rows are not in order along one hole; for several wells, add a column `well`"
        )
    return rows


def with_gaps(positions: Reals, speeds: Reals) -> tuple[Reals, Reals]:
    """With a row of NaN in the middle of each stretch that has no rows."""
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    moves = np.flatnonzero(steps > 0)
    gaps = moves[are_gaps(steps[moves])]
    gaps = gaps[~np.isnan(speeds[gaps] + speeds[gaps + 1])]
    middles = (positions[gaps] + positions[gaps + 1]) / 2
    return np.insert(positions, gaps + 1, middles, axis=0), np.insert(speeds, gaps + 1, np.nan)
