"""Read a geometry table's columns, under whichever of their usual names they have."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.formats.cells import as_numbers
from distwri.formats.shots.trace_file import LARGEST_NUMBER
from distwri.formats.table import NoHeaderError, read_cells
from distwri.formats.units import advice_on, size_of
from distwri.job.spelling import likely_meant

log = logging.getLogger(__name__)

MOST_GEOMETRY_BYTES = 2**26
QUANTITIES = ("x", "y", "z", "elevation", "depth")

# Where a table has two spellings of one label, the earlier counts.
_LABELS = {
    "shot": "shot shot_number shot_no shot_id record field_record ffid fldr source source_id",
    "channel": "channel channel_number channel_no chan trace_number tracf trace receiver "
    "receiver_id geophone",
    "file": "file file_name filename",
    "kind": "kind type",
    "number": "number id no station",  # of a shot or a channel, as the row's kind says
}
_QUANTITIES = {"x": "x easting", "y": "y northing", "z": "z", "elevation": "elevation elev"}
_QUANTITIES |= {"depth": "depth"}
SIDE_WORDS = {
    "source": ("source", "shot", "src", "s", "tx", "transmitter"),
    "receiver": ("receiver", "geophone", "hydrophone", "channel", "group", "rec", "r", "g", "rx"),
}
_POSITIONS = {word: name for name, words in _QUANTITIES.items() for word in words.split()}
_POSITIONS |= {
    spelling: f"{side}_{name}"
    for word, name in _POSITIONS.items()
    for side, prefixes in SIDE_WORDS.items()
    for prefix in prefixes
    for spelling in (f"{prefix}_{word}", f"{prefix}{word}", f"{word}_{prefix}")
}
_UNIT = re.compile(r"(.+?)_?(?:[(\[]([\w°]+)[)\]]|_(m|km|cm|mm|ft|feet|deg|degrees))")


@dataclass(frozen=True)
class Columns:
    """Each array has a row for every line of the table. A blank is NaN, or empty text."""

    lines: Array
    labels: dict[str, Array]  # text, by the names in `_LABELS`
    positions: dict[str, Reals]  # metres, by names such as x and source_x


def read_geometry_columns(path: Path) -> Columns:
    label_words = " ".join(_LABELS.values()).split()
    try:
        header, rows = read_cells(path, label_words, _is_position, MOST_GEOMETRY_BYTES)
    except NoHeaderError:
        raise InputError(
            "needs a header row that names shot, file, channel or kind, and positions such as "
            "source_x, receiver_x or x"
        ) from None
    labels = {}
    for name, words in _LABELS.items():
        if found := [word for word in words.split() if word in header]:
            if header.count(found[0]) > 1:
                raise InputError(f"has two columns named {found[0]}")
            place = header.index(found[0])
            labels[name] = np.array([cells[place] for _, cells in rows], object)
    places, scales = _position_columns(header, label_words)
    values = as_numbers([(n, [cells[at] or "nan" for at in places.values()]) for n, cells in rows])
    lines = np.array([line for line, _ in rows])
    if (absurd := (np.abs(values) >= LARGEST_NUMBER).any(axis=1)).any():
        raise InputError(f"line {lines[absurd][0]}: a position is infinite, or too large to be one")
    return Columns(lines, labels, dict(zip(places, (values * scales).T, strict=True)))


def _position_columns(
    header: list[str], label_words: list[str]
) -> tuple[dict[str, int], list[float]]:
    """Each position's place in the header, and the metres in its unit."""
    places: dict[str, int] = {}
    scales = []
    for place, column in enumerate(header):
        stem, unit = _stem_and_unit(column)
        if (name := _POSITIONS.get(stem)) is None:
            if column not in label_words:
                _warn_of_a_near_miss(column)
            continue
        if name in places:
            raise InputError(f"has two columns for {name}: {header[places[name]]} and {column}")
        if (metres := size_of(unit, "length")) is None:
            raise InputError(f"the unit of {column} is not a length; {advice_on(unit, 'length')}")
        places[name] = place
        scales.append(metres)
    has_x = any(name.endswith("x") for name in places)
    if not has_x and (angles := [column for column in header if _is_angle(column)]):
        raise InputError(f"gives {angles[0]}, but no x; {advice_on('degrees', 'length')}")
    return places, scales


def _is_position(column: str) -> bool:
    return _stem_and_unit(column)[0] in _POSITIONS or _is_angle(column)


def _is_angle(column: str) -> bool:
    return bool(re.search(r"(^|_)(lon|long|longitude|lat|latitude)($|[_(\[])", column))


def _stem_and_unit(column: str) -> tuple[str, str]:
    parts = _UNIT.fullmatch(column[:80])
    return (parts[1], parts[2] or parts[3]) if parts else (column, "m")


def _warn_of_a_near_miss(column: str) -> None:
    if _stem_and_unit(column)[0] == "delay":
        log.warning("the geometry table's column delay is ignored; set `delay` under [survey]")
    elif near := likely_meant(column[:80], dict.fromkeys(_POSITIONS.values())):
        log.warning("the geometry table's column %r is ignored; did you mean %r?", column, near)
