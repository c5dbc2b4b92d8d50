"""Read a grid of numbers from text, as programs, spreadsheets and people write it."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.cells import Row, as_numbers, cells_of, delimiter_of, is_title
from distwri.formats.files import read_text
from distwri.formats.units import OF_MODEL_VALUES

MOST_TABLE_BYTES = 2**28

_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None}
)
# A spreadsheet's error values, such as #N/A and #DIV/0!, also start with a hash.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")
_BLANKS = ("", "na", "n/a", "#n/a", "null")
_CONTENT = re.compile(r'[^\s,;|"]')  # what an empty row lacks
# A row of these under the header is passed over. Any other unit is noticed, as no number.
_UNITS = ("", "-", "m", "s", "hz", *OF_MODEL_VALUES)
_MOST_TITLE_LINES = 50
_MOST_HEADER_CHARACTERS = 10_000
_Line = tuple[int, str]  # a line's number and its text


class NoHeaderError(InputError):
    """No row names the columns that were asked for."""


def read_table(path: Path, most_bytes: int = MOST_TABLE_BYTES) -> Reals:
    """Return the rows of numbers, passing over comments, blank rows and titles above them."""
    filled = _filled(_lines(path, most_bytes))
    delimiter = delimiter_of(filled[len(filled) // 2][1])
    rows = [(number, cells_of(number, line, delimiter)) for number, line in filled]
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    while len(rows) > 1 and is_title(rows[0][1]):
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


def read_title(path: Path) -> str:
    """The last line of words above a table's numbers, be it a comment or not."""
    title = ""
    for _, line in _lines(path, MOST_TABLE_BYTES)[:_MOST_TITLE_LINES]:
        if re.match(r'[\s,;|"]*[-+.]?\d', line):
            break
        title = line if _CONTENT.search(line) else title
    return title


def read_columns(
    path: Path,
    names: Sequence[str],
    may_be_blank: Sequence[str],
    aliases: Mapping[str, str] | None = None,
    most_bytes: int = MOST_TABLE_BYTES,
) -> dict[str, Reals]:
    """Return those of the named columns that the header has. The first name must be among them.

    `aliases` maps other spellings, in lower case and with _ for a space, to the names.
    """
    header, body = _header_and_body(_lines(path, most_bytes), names, aliases or {})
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
    return columns


def read_cells(
    path: Path, labels: Sequence[str], is_wanted: Callable[[str], bool], most_bytes: int
) -> tuple[list[str], list[Row]]:
    """The header and the rows as text. A header has one of the labels, and a wanted column."""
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
            header, body = _header_and_body(lines, [label, *wanted], {})
            break
    else:
        raise NoHeaderError("has no header row")
    last = max(place for place, name in enumerate(header) if name in (*labels, *wanted))
    _require_whole_rows(header, body, last)
    for _, cells in body:
        cells[:] = ["" if cell.lower() in (*_BLANKS, "nan", "-") else cell for cell in cells]
    return header, body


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
    lines: list[_Line], names: Sequence[str], aliases: Mapping[str, str]
) -> tuple[list[str], list[Row]]:
    def as_header(number: int, line: str) -> list[str]:
        """Empty unless the line has the names."""
        delimiter = _header_delimiter(line)
        if delimiter is None:
            line = re.sub(r"\s(?=[(\[])", "", line)  # a unit stays with its name
        cells = [_column_name(cell) for cell in cells_of(number, line, delimiter)]
        header = [aliases.get(cell, cell) for cell in cells]
        return header if names[0] in header and len(set(header) & set(names)) > 1 else []

    filled = _filled(lines)
    for place, (number, line) in enumerate(filled[:_MOST_TITLE_LINES]):
        if header := as_header(number, line):
            delimiter = _header_delimiter(line)
            rest = filled[place + 1 :]
            body = [(n, cells_of(n, text, delimiter)) for n, text in rest if text != line]
            has_units = body and all(cell.lower().strip("()[]") in _UNITS for cell in body[0][1])
            return header, body[1:] if has_units else body
    # NumPy and GMT write the header as a comment. It counts if it has a name for each column.
    delimiter = delimiter_of(filled[len(filled) // 2][1])
    first_row = cells_of(*filled[0], delimiter)
    for number, line in reversed(lines[: filled[0][0] - 1][-_MOST_TITLE_LINES:]):
        if len(header := as_header(number, line.lstrip(" \t#%"))) == len(first_row):
            return header, [(n, cells_of(n, text, delimiter)) for n, text in filled]
    raise NoHeaderError(f"has no header row with the columns {', '.join(names[:2])} and so on")


def _header_delimiter(line: str) -> str | None:
    return next((mark for mark in ";|\t," if mark in line.strip()), None)


def _column_name(cell: str) -> str:
    """Turn "Source X (m)" into source_x. Any other unit stays in the name, to be noticed."""
    plain = unicodedata.normalize("NFKC", cell).lower()  # brackets may be typed at full width
    without_unit = re.sub(r"[(\[](m|hz)[)\]]$", "", plain).rstrip()
    return re.sub(r"[\s-]+", "_", without_unit)


def _lines(path: Path, most_bytes: int) -> list[_Line]:
    return list(enumerate(read_text(path, most_bytes).translate(_SPELLINGS).split("\n"), 1))


def _filled(lines: list[_Line]) -> list[_Line]:
    filled = [(n, line) for n, line in lines if _CONTENT.search(line) and not _COMMENT.match(line)]
    if not filled:
        raise InputError("holds no numbers")
    return filled
