"""Log ASCII Standard files, of versions 1.2 to 3.

lasio reads the header. The rows are split here, since it would shift the curves of a short row
without a word, and take one damaged number to make text of them all.
"""

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from distwri.errors import InputError
from distwri.formats.cells import Row, as_numbers, cells_of
from distwri.formats.files import explaining, read_text
from distwri.formats.format import start_of
from distwri.formats.table import Table
from distwri.formats.units import required_size
from distwri.formats.wells.curves import (
    ALIASES,
    ANGLES,
    DEPTHS,
    LENGTHS,
    Curves,
    speed_names,
    without_nulls,
)

MOST_LAS_BYTES = 2**27
_MOST_HEADER_LINES = 1000  # of those that are used
_LONGEST_LINE = 200  # of the header, whose parser takes a time that grows as the cube

_SECTIONS = {  # by their titles. Those of LAS 3 with an underscore are of cores, tops and the like
    "~V": r"~V[^_]*",
    "~W": r"~W[^_]*",
    "~C": r"~(C[^_]*|LOG_DEFINITION.*)",
    "~P": r"~(P[^_]*|LOG_PARAMETER.*)",
    "~A": r"~(A.*|LOG_DATA.*)",
}
_HEAD = {axis: (axis, *(w for w, name in ALIASES.items() if name == axis)) for axis in "xy"}
_BUSHINGS, _FLOORS, _GROUNDS = ("ekb", "kb"), ("edf", "df", "ert"), ("egl", "gl")
_ITEMS = {"vers", "wrap", "dlm", "null", "strt", "well", "eref", "elz", "apd", "epd", "pdat", "lmf"}
_ITEMS |= {*_HEAD["x"], *_HEAD["y"], *_BUSHINGS, *_FLOORS, *_GROUNDS}
_DELIMITERS = {"COMMA": ",", "TAB": "\t"}
_RUN_ON = re.compile(r"(?<=\.\d)(\d{0,12})-(?=\d)")  # of two numbers, in columns of fixed width
_BLANKS = ("", "null", "(null)", "na", "n/a", "-")
_Line = tuple[int, str]


def is_las(path: Path) -> bool:
    return path.suffix.lower() == ".las" or bool(re.search(rb"(?m)^\W{0,4}~[Vv]", start_of(path)))


def log_in_las(path: Path, curve: str | None) -> Curves:
    if start_of(path).startswith(b"LASF"):
        raise InputError("is a cloud of lidar points, and not a well's log")
    sections = _sections(read_text(path, MOST_LAS_BYTES))
    if not sections.get("~C") or not sections.get("~A"):
        raise InputError("needs the sections ~Curve and ~ASCII of a LAS file; is it cut short?")
    header = _Header(sections)
    places = _places([each.original_mnemonic for each in header.curves], curve)
    rows = [
        (number, ["nan" if cells[at].lower() in _BLANKS else cells[at] for at in places.values()])
        for number, cells in _rows(sections["~A"], header)
    ]
    values = without_nulls(as_numbers(rows), header.null)
    units = {name: header.unit_of(at, name in LENGTHS) for name, at in places.items()}
    head = {axis: at for axis in "xy" if (at := header.length(_HEAD[axis], "m")) is not None}
    table = Table(dict(zip(places, values.T, strict=True)), units)
    return Curves(table, header.text("well"), head, *header.elevation_and_height())


def _sections(text: str) -> dict[str, list[_Line]]:
    sections: dict[str, list[_Line]] = {}
    lines: list[_Line] = []
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip(" ")).startswith("~"):
            title = line.split()[0].upper()
            kinds = [kind for kind, form in _SECTIONS.items() if re.fullmatch(form, title)]
            if kinds == ["~A"] and "~A" in sections:
                raise InputError(f"line {number} begins a second log; give each a file of its own")
            lines = sections.setdefault(kinds[0], []) if kinds else []
        elif line.strip() and not line.lstrip().startswith("#"):
            lines.append((number, line))
    return sections


class _Header:
    def __init__(self, sections: dict[str, list[_Line]]) -> None:
        import lasio

        lines = []
        for title in ("~V", "~W", "~C", "~P"):
            own = [line.strip()[:_LONGEST_LINE] for _, line in sections.get(title, ())]
            lines += [title, *(each for each in own if title == "~C" or _mnemonic(each) in _ITEMS)]
        if len(lines) > _MOST_HEADER_LINES:
            raise InputError(f"its header is past the limit of {_MOST_HEADER_LINES:,} curves")
        with explaining("its header is damaged", Exception):
            # lasio would take a string for a name or a URL.
            las = lasio.read(io.StringIO("\n".join(lines)), ignore_data=True, index_unit="m")
        items = reversed([*las.version, *las.well, *las.params])
        self._items = {each.original_mnemonic.lower(): each for each in items if each.value != ""}
        self.curves: list[Any] = list(las.curves)
        null = self._items["null"].value if "null" in self._items else math.nan
        self.null = math.nan if isinstance(null, str) else float(null)

    def text(self, name: str) -> str:
        return str(self._items[name].value).strip() if name in self._items else ""

    def unit_of(self, place: int, is_length: bool) -> str:
        """A length without a unit of its own has that of the depths."""
        stated = self.curves[place].unit
        if is_length and not stated:
            stated = self.curves[0].unit or getattr(self._items.get("strt"), "unit", "")
        if is_length and not stated:
            raise InputError("gives no unit for its depths; write DEPT.M or DEPT.FT under ~Curve")
        return _spelled(stated)

    def length(self, names: tuple[str, ...], usual_unit: str = "") -> float | None:
        """In metres: the first of these items that has a number."""
        for item in (self._items[name] for name in names if name in self._items):
            number, _, suffix = str(item.value).partition(" ")  # some write "25.0 M"
            try:
                value = float(number)
            except ValueError:
                continue
            if abs(without_nulls(np.array(value), self.null)) < 1e9:
                unit = _spelled(item.unit or suffix) or usual_unit or self.unit_of(0, True)
                return value * required_size(unit, "length", item.original_mnemonic)
        return None

    def elevation_and_height(self) -> tuple[float | None, float | None]:
        """Of the log's zero: above sea level, and on land above the ground.

        Programs write zero for an elevation that they do not know.
        """
        measured_from, datum = self.text("lmf").upper(), self.text("pdat").upper()
        ground, above_datum = self.length(_GROUNDS), self.length(("apd",))
        marks = (
            (*_FLOORS, *_BUSHINGS) if measured_from[:1] in ("D", "R") else (*_BUSHINGS, *_FLOORS)
        )
        stated = [self.length((name,)) for name in ("eref", "elz")]
        if measured_from.startswith("G"):
            return next(filter(None, [*stated, ground]), None), 0.0
        if measured_from.startswith(("MSL", "SEA", "MEAN")):
            return 0.0, None
        stated += [self.length((name,)) for name in marks]
        if datum.startswith("G"):
            ground = ground or self.length(("epd",))
        if above_datum and (ground or not datum.startswith("G")):
            base = ground if datum.startswith("G") else self.length(("epd",))
            stated.append(above_datum + (base or 0.0))
        elevation = next(filter(None, stated), None)
        if elevation is not None and ground is not None and 0 < ground <= elevation:
            return elevation, elevation - ground
        return elevation, above_datum if datum.startswith("G") else None


def _mnemonic(line: str) -> str:
    return line.partition(".")[0].strip().lower()


def _spelled(unit: str) -> str:
    return "ft" if unit.strip().lower() == "f" else unit.strip()


def _places(mnemonics: list[str], curve: str | None) -> dict[str, int]:
    """Of the curves that we use. A plain depth is along the hole."""
    names = [ALIASES.get(each.lower(), each.lower()) for each in mnemonics]
    names = ["md" if name == "depth" else name for name in names]
    speeds = [name for name in speed_names(curve) if name in names]
    if not speeds or not set(DEPTHS).intersection(names):
        lack = "DEPT" if speeds else f"{curve!r:.40}" if curve else "such as DT or VP"
        advice = "" if speeds else "; name the right one as the entry's `curve`"
        raise InputError(f"has no curve {lack}, only {', '.join(mnemonics):.200}{advice}")
    return {name: names.index(name) for name in (speeds[0], *LENGTHS, *ANGLES) if name in names}


def _rows(lines: list[_Line], header: _Header) -> Iterator[Row]:
    """The cells at each depth, which take several lines in a wrapped file."""
    count, is_wrapped = len(header.curves), header.text("wrap").upper().startswith("Y")
    delimiter = _DELIMITERS.get(header.text("dlm").upper())
    cells: list[str] = []
    for number, line in lines:
        own = cells_of(number, line, delimiter)
        if delimiter is None and (is_wrapped or len(own) < count):
            own = cells_of(number, _RUN_ON.sub(r"\1 -", line), None)
        cells += own
        if len(cells) == count:
            yield number, cells
            cells = []
        elif len(cells) > count or not is_wrapped or number == lines[-1][0]:
            raise InputError(
                f"line {number} has {len(cells)} values for its depth, but ~Curve lists {count}; "
                "is the file cut short?"
            )
