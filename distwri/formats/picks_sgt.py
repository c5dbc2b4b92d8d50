"""Read and write first arrivals in pyGIMLi's unified data format (.sgt).

The file has a count and that many stations, then a count and that many picks. A comment after each
count names the columns, and anything after the picks is passed over.
"""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.errors import InputError
from distwri.formats.files import read_text
from distwri.formats.units import METRES, SECONDS

log = logging.getLogger(__name__)

MOST_BYTES = 2**27
_HIGHEST = 12_000.0  # m: no station lies further from sea level, so a larger y is a northing

_Line: TypeAlias = tuple[int, list[str], str]  # its number, its values, and its comment

_STATION_COLUMNS, _PICK_COLUMNS = ("x", "y", "z"), ("s", "g", "t", "err")
_UNITS = dict.fromkeys(("t", "err"), SECONDS) | dict.fromkeys(_STATION_COLUMNS, METRES)
_SPELLINGS = str.maketrans({"\u2212": "-", "\u200b": None, ",": "."})


def read_sgt(path: Path, dimensions: int) -> tuple[Reals, Reals, Reals, Reals | None]:
    """Return each valid pick's source and receiver, its time, and its error if the file has any."""
    lines = _lines(path)
    columns = _section(lines, "stations", _STATION_COLUMNS, {"x"})
    stations = _positions(columns, dimensions, path.name)
    picks = _section(lines, "picks", _PICK_COLUMNS, {"s", "g", "t"})
    # Programs mark a trace that was not picked as not valid, or by a time that cannot be.
    valid = np.isfinite(picks["t"]) & (picks["t"] > 0) & (picks.get("valid", 1) != 0)
    sources, receivers = (_stations_of(picks, name, valid, stations) for name in "sg")
    errors = picks["err"][valid] if "err" in picks else None
    return sources, receivers, picks["t"][valid], errors


def write_sgt(
    path: Path, sources: Reals, receivers: Reals, times: Reals, errors: Reals | None
) -> None:
    """One row of each array is a pick. A place is listed once, since pyGIMLi merges equal ones."""
    if sources.shape[1] == 1:
        raise InputError("an .sgt file has no place for a 1-D survey; write .csv")
    if unwritable := np.count_nonzero(times <= 0):
        log.warning(
            "%d picks are not after the shot, and count as none in an .sgt file; .csv keeps them",
            unwritable,
        )
    ends = np.concatenate([sources, receivers])[:, ::-1]
    ends[:, -1] = 0 - ends[:, -1]  # the elevation
    stations, numbers = np.unique(ends, axis=0, return_inverse=True)
    picks = [*(numbers.reshape(2, -1) + 1), times, *([] if errors is None else [errors])]
    with path.open("w", encoding="ascii") as file:
        for rows, names in ((stations, _STATION_COLUMNS), (np.column_stack(picks), _PICK_COLUMNS)):
            header = f"{len(rows)}\n# {' '.join(names[: rows.shape[1]])}"
            np.savetxt(file, rows, "%.12g", header=header, comments="")


def _lines(path: Path) -> Iterator[_Line]:
    text = read_text(path, MOST_BYTES).translate(_SPELLINGS)
    for number, line in enumerate(text.split("\n"), 1):
        values, _, comment = line.partition("#")
        yield number, values.split(), comment


def _section(
    lines: Iterator[_Line], what: str, usual: tuple[str, ...], needed: set[str]
) -> dict[str, Reals]:
    """The next section's columns by name, in metres and seconds."""
    count, names = _count(lines, what), None
    rows: list[list[float]] = []
    for number, values, comment in lines:
        if not values:
            words = comment.lower().split()
            if not rows and needed <= {word.partition("/")[0] for word in words}:
                names = words
            continue
        names = names or list(usual[: max(len(values), len(needed))])
        if len(values) != len(names):
            raise InputError(
                f"line {number} has {len(values)} values, but the {what} have the columns "
                f"{' '.join(names):.80}; is their count, {count:,}, right?"
            )
        rows.append(_numbers(number, values))
        if len(rows) == count:
            if what == "picks":
                _require_no_more(lines, len(names), count)
            return dict(map(_in_si_units, names, np.transpose(rows)))
    raise InputError(f"ends after {len(rows):,} of its {count:,} {what}; is it cut short?")


def _next_values(lines: Iterator[_Line]) -> tuple[int, list[str]]:
    """The number and the values of the next line that has any; no values at the file's end."""
    return next(((number, values) for number, values, _ in lines if values), (0, []))


def _count(lines: Iterator[_Line], what: str) -> int:
    number, values = _next_values(lines)
    if not values:
        raise InputError(f"ends before its {what}; is it cut short?")
    if len(values) > 1 or not re.fullmatch(r"0*[1-9][0-9]{0,11}", values[0]):
        raise InputError(
            f"line {number} should hold the number of {what}, not {' '.join(values)[:40]!r}"
        )
    return int(values[0])


def _require_no_more(lines: Iterator[_Line], columns: int, count: int) -> None:
    number, values = _next_values(lines)
    if len(values) == columns:
        raise InputError(f"line {number} holds a pick beyond the {count:,} that the file counts")


def _numbers(number: int, values: list[str]) -> list[float]:
    try:
        return [float(value) for value in values]
    except ValueError:
        raise InputError(f"line {number}: {' '.join(values)[:60]!r} is not all numbers") from None


def _in_si_units(heading: str, values: Reals) -> tuple[str, Reals]:
    """A heading may carry a unit, as "t/ms" does."""
    name, _, unit = heading.partition("/")
    if not unit or name not in _UNITS:
        return name, values
    if unit not in _UNITS[name]:
        raise InputError(f"the column {heading[:40]!r} has an unknown unit; use metres and seconds")
    return name, values * _UNITS[name][unit]


def _positions(columns: dict[str, Reals], dimensions: int, name: str) -> Reals:
    """Rows of (z, x) or (z, y, x). The file has elevations; on a line, in either y or z."""
    x, y, z = (columns.get(axis, np.zeros_like(columns["x"])) for axis in _STATION_COLUMNS)
    if not np.isfinite([x, y, z]).all():
        raise InputError("the stations' positions must be finite")
    if dimensions == 3:
        return np.column_stack([0 - z, y, x])
    is_northing = np.abs(y).max() > _HIGHEST
    if np.ptp(y) and (np.ptp(z) or is_northing):
        raise InputError(
            "its y is a coordinate on the map, which needs a 3-D model; for a line, give the "
            "distance along it as x, and the elevation as y, with no z"
        )
    if is_northing or (z.any() and not np.ptp(y)):
        return np.column_stack([0 - z, x])
    if "z" in columns and y.any():  # pyGIMLi saves a line's elevations in this way too
        log.warning(
            "%s: z is the same at all stations, so y, from %.6g to %.6g m, is taken as the "
            "elevation. If y is a coordinate on the map, give the distance along the line as x, "
            "and 0 as y; if it is the elevation, leave out z to be rid of this warning",
            name, y.min(), y.max(),
        )  # fmt: skip
    return np.column_stack([0 - y, x])


def _stations_of(picks: dict[str, Reals], name: str, valid: Flags, stations: Reals) -> Reals:
    numbers = picks[name][valid]
    known = np.isin(numbers, np.arange(1, len(stations) + 1))
    if not known.all():
        raise InputError(
            f"a pick has {name} = {numbers[~known][0]:g}, but the stations are numbered from 1 to "
            f"{len(stations)}"
        )
    return stations[numbers.astype(int) - 1]
