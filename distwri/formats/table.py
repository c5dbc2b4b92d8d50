"""Read a grid of numbers from text, as programs, spreadsheets and people write it."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.cells import Row, as_numbers, cells_of, delimiter_of, is_title, rows_of
from distwri.formats.files import read_text
from distwri.formats.units import DEGREES, DENSITIES, Measure, required_size, unit_of

MOST_TABLE_BYTES = 2**28

_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # typed at full width
)
# A spreadsheet's error values, such as #N/A and #DIV/0!, also start with a hash.
_COMMENT = re.compile(r"\s*(```|%|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")
_BLANKS = ("", "na", "n/a", "#n/a", "null")
_CONTENT = re.compile(r'[^\s,;|"]')  # what an empty row lacks
_MEASURES: dict[Measure, str] = {  # by a column's name
    "length": r"((source|receiver)_)?[xyz]|elevation|depth",
    "time": r"time|error",
    "frequency": r"frequency",
}
_LARGEST = 1e15
_LONGEST_HEADING = 100
_MOST_TITLE_LINES = 50
_MOST_HEADER_CHARACTERS = 10_000
_Line = tuple[int, str]  # a line's number and its text


class NoHeaderError(InputError):
    """No row names the columns that were asked for."""


def read_table(path: Path, most_bytes: int = MOST_TABLE_BYTES) -> Reals:
    """Return the rows of numbers, passing over comments, blank rows and titles above them."""
    filled = _filled(lines := _lines(path, most_bytes))
    if blanks := [number for number, line in lines[: filled[-1][0]] if line == '""']:
        raise InputError(f"line {blanks[0]} has an empty cell, where a number should be")
    delimiter = delimiter_of(filled[len(filled) // 2][1])
    rows = [(number, cells_of(number, line, delimiter)) for number, line in filled]
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    while len(rows) > 1 and is_title(rows[0][1]) and not _is_missing(rows[0][1]):
        del rows[0]
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"line {number} has {len(cells)} values, but line {rows[0][0]} has "
                f"{len(rows[0][1])}; is the file cut short?"
            )
    # Empty columns on the left are a margin.
    margin = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    return as_numbers([(number, cells[margin:]) for number, cells in rows])


def _is_missing(cells: list[str]) -> bool:
    """Whether a row has only what spreadsheets put in place of numbers. It is then no title."""
    return all(cell.lower() in _BLANKS or re.fullmatch(r"#[A-Z/0]+[!?]", cell) for cell in cells)


def read_title(path: Path) -> str:
    """The last line of words above a table's numbers, be it a comment or not."""
    title = ""
    for _, line in _lines(path, MOST_TABLE_BYTES)[:_MOST_TITLE_LINES]:
        if re.match(r'[\s,;|"]*[-+.]?\d', line):
            break
        title = line if _CONTENT.search(line) else title
    return title


@dataclass(frozen=True)
class Table:
    columns: dict[str, Reals]
    units: dict[str, str]  # that the header or a row under it states; else empty

    def in_si(self, name: str, measure: Measure) -> Reals:
        size = required_size(self.units[name], measure, f"the column {name}")
        column = self.columns[name]
        if (absurd := np.isfinite(column) & (abs(column) > _LARGEST)).any():
            raise InputError(
                f"the column {name} holds {column[absurd][0]:g}, which is no {measure}"
            )
        return size * column


def read_columns(
    path: Path,
    names: Sequence[str],
    may_be_blank: Sequence[str],
    aliases: Mapping[str, str] | None = None,
    most_bytes: int = MOST_TABLE_BYTES,
) -> dict[str, Reals]:
    """As `read_named`, with positions in metres, times in seconds and frequencies in hertz."""
    table = read_named(path, names, may_be_blank, aliases, most_bytes)
    return {
        name: table.in_si(name, measure) if (measure := _measure_of(name)) else column
        for name, column in table.columns.items()
    }


def _measure_of(name: str) -> Measure | None:
    return next((kind for kind, pattern in _MEASURES.items() if re.fullmatch(pattern, name)), None)


def read_named(
    path: Path,
    names: Sequence[str],
    may_be_blank: Sequence[str],
    aliases: Mapping[str, str] | None = None,
    most_bytes: int = MOST_TABLE_BYTES,
) -> Table:
    """Return those of the named columns that the header has. The first name must be among them.

    `aliases` maps other spellings, in lower case and with _ for a space, to the names.
    """
    header, units, body = _header_and_body(_lines(path, most_bytes), names, aliases or {})
    return _table_of(header, units, body, names, may_be_blank)


def read_labelled(
    path: Path,
    needed: Sequence[Sequence[str]],
    optional: Sequence[str],
    labels: Sequence[str],
    aliases: Mapping[str, str],
    most_bytes: int,
) -> tuple[Table, list[str]]:
    """Columns that may have blanks, and each row's text in the first of the `labels`, if any.

    The header has a name from each of the `needed` lists.
    """
    names = list(dict.fromkeys(chain(*needed, optional)))
    header, units, body = _header_and_body(_lines(path, most_bytes), names, aliases, needed)
    table = _table_of(header, units, body, names, names)
    if not (places := [header.index(label) for label in labels if label in header]):
        return table, [""] * len(body)
    _require_whole_rows(header, body, places[0])
    return table, [cells[places[0]] for _, cells in body]


def _table_of(
    header: list[str],
    units: list[str],
    body: list[Row],
    names: Sequence[str],
    may_be_blank: Sequence[str],
) -> Table:
    places = {name: header.index(name) for name in names if name in header}
    if repeated := [name for name in places if header.count(name) > 1]:
        raise InputError(f"has two columns named {repeated[0]}")
    _require_whole_rows(header, body, max(places.values()))

    def wanted(cells: list[str]) -> list[str]:
        return [
            "nan" if name in may_be_blank and cells[at].lower() in _BLANKS else cells[at]
            for name, at in places.items()
        ]

    values = as_numbers([(number, wanted(cells)) for number, cells in body])
    columns = dict(zip(places, values.T, strict=True))
    for name, column in columns.items():
        if name not in may_be_blank and not (finite := np.isfinite(column)).all():
            raise InputError(f"line {body[np.argmin(finite)][0]}: {name} must be finite")
    return Table(columns, {name: units[at] for name, at in places.items()})


def read_cells(
    path: Path, labels: Sequence[str], is_wanted: Callable[[str], bool], most_bytes: int
) -> tuple[list[str], list[Row]]:
    """The header, with its units, and the rows as text. It has a label and a wanted column."""
    lines = _lines(path, most_bytes)
    words = {
        _column_name(cell.strip(' "#%'))
        for _, line in lines[: 2 * _MOST_TITLE_LINES]
        for marks in (r"[;|\t,]", r"[;|,]|\s(?![(\[])")
        for cell in re.split(marks, line[:_MOST_HEADER_CHARACTERS])
    }
    wanted = [word for word in words if is_wanted(word)]
    for label in (label for label in labels if label in words):
        with suppress(NoHeaderError):
            header, units, body = _header_and_body(lines, [label, *wanted], {})
            break
    else:
        raise NoHeaderError("has no header row")
    last = max(place for place, name in enumerate(header) if name in (*labels, *wanted))
    _require_whole_rows(header, body, last)
    for _, cells in body:
        cells[:] = ["" if cell.lower() in (*_BLANKS, "nan", "-") else cell for cell in cells]
    return [
        f"{n}({u})" if u and n in wanted else n for n, u in zip(header, units, strict=True)
    ], body


def _require_whole_rows(header: list[str], body: list[Row], last_needed: int) -> None:
    """Each row must reach the last column that is needed, and hold nothing beyond the header."""
    if not body:
        raise InputError("has a header but no rows")
    for number, cells in body:
        if len(cells) <= last_needed or any(cells[len(header) :]):
            raise InputError(
                f"line {number} has {len(cells)} values, but the header has {len(header)}"
            )


def _header_and_body(
    lines: list[_Line],
    names: Sequence[str],
    aliases: Mapping[str, str],
    needed: Sequence[Sequence[str]] = (),
) -> tuple[list[str], list[str], list[Row]]:
    """The columns' names, their units, and the rows. By default the first name is needed."""

    def name_and_unit(cell: str) -> tuple[str, str]:
        column = _column_name(cell)
        for stem, unit in _readings(column, cell):
            if (name := aliases.get(stem, stem)) in names:
                return name, unit
        return column, ""

    def as_header(number: int, line: str) -> tuple[list[str], list[str]]:
        """Empty unless the line has the names."""
        delimiter = _header_delimiter(line)
        if delimiter is None:
            line = re.sub(r"\s(?=[(\[])", "", line)  # a unit stays with its name
        cells = cells_of(number, line, delimiter)
        plain = {name for name, unit in map(name_and_unit, cells) if not unit}
        columns = [  # beside x, a column "x (ft)" is one of those that are ignored
            (_column_name(cell), "") if unit and name in plain else (name, unit)
            for cell, (name, unit) in zip(cells, map(name_and_unit, cells), strict=True)
        ]
        header, units = [name for name, _ in columns], [unit for _, unit in columns]
        has_needed = all(set(header).intersection(some) for some in needed or [names[:1]])
        is_header = has_needed and len(set(header) & set(names)) > 1
        return (header, units) if is_header else ([], [])

    filled = _filled(lines)
    for place, (number, line) in enumerate(filled[:_MOST_TITLE_LINES]):
        header, units = as_header(number, line)
        if header:
            delimiter = _header_delimiter(line)
            rest = filled[place + 1 :]
            body = [(n, cells_of(n, text, delimiter)) for n, text in rest if text != line]
            below = [cell.strip("()[]- ") for cell in body[0][1]] if body else []
            own = [cell for name, cell in zip(header, below, strict=False) if name in names]
            if (
                body
                and (any(map(unit_of, own)) or not any(own))
                and not any(re.match(r"\d[^/]*$", cell) for cell in own)
            ):
                below += [""] * len(header)
                return header, [a or b for a, b in zip(units, below, strict=False)], body[1:]
            return header, units, body
    # NumPy and GMT write the header as a comment. It counts if it has a name for each column.
    delimiter = delimiter_of(filled[len(filled) // 2][1])
    first_row = cells_of(*filled[0], delimiter)
    for number, line in reversed(lines[: lines.index(filled[0])][-_MOST_TITLE_LINES:]):
        header, units = as_header(number, line.lstrip(" \t#%"))
        if len(header) == len(first_row):
            return header, units, [(n, cells_of(n, text, delimiter)) for n, text in filled]
    raise NoHeaderError(f"has no header row with the columns {', '.join(names[:2])} and so on")


def _readings(column: str, cell: str) -> Iterator[tuple[str, str]]:
    """The ways to take a heading as a name and a unit: "x", "x (ft)" or "x_ft"."""
    yield column, ""
    if len(cell) > _LONGEST_HEADING:
        return
    if found := re.fullmatch(r"(.+?)[(\[](.+)[)\]]", unicodedata.normalize("NFKC", cell)):
        yield _column_name(found[1]), found[2].strip()
    for mark in re.finditer("_", column):
        if unit_of(unit := column[mark.end() :]) or unit in (*DENSITIES, *DEGREES):
            yield column[: mark.start()], unit


def _header_delimiter(line: str) -> str | None:
    bare = re.sub(r'"[^"]*"', "0", line).strip()  # marks inside quotes do not count
    return next((mark for mark in ";|\t," if mark in bare), None)


def _column_name(cell: str) -> str:
    """Turn "Source X (m)" into source_x. Any other unit stays in the name."""
    plain = unicodedata.normalize("NFKC", cell).lower()  # brackets may be typed at full width
    without_unit = re.sub(r"[(\[](m|hz)[)\]]$", "", plain).rstrip()
    return re.sub(r"[\s-]+", "_", without_unit)


def _lines(path: Path, most_bytes: int) -> list[_Line]:
    return rows_of(read_text(path, most_bytes).translate(_SPELLINGS))


def _filled(lines: list[_Line]) -> list[_Line]:
    filled = [(n, line) for n, line in lines if _CONTENT.search(line) and not _COMMENT.match(line)]
    if not filled:
        raise InputError("holds no numbers")
    return filled
