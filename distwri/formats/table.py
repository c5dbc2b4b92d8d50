"""Read a grid of numbers from text, as programs, spreadsheets and people write it."""

import csv
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.files import read_text

MOST_TABLE_BYTES = 2**28

_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None}
)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"  # such as 1,500,000, for a given mark
_NUMBER_LIKE = re.compile(r"(?i)[-+]?([\d.,' ]+([de][-+]?\d+)?|nan|inf)")
# Beside these, a tab only lines up columns: a comma, or numbers with spaces between them.
_TAB_AS_PADDING = re.compile(r",\t|\t,|\d +[-+]?\d+\.")
# A spreadsheet's error values, such as #N/A and #DIV/0!, also start with a hash.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")
_BLANKS = ("", "na", "n/a", "#n/a", "null")
_EMPTY_CELLS = ' \t,;|"'
# A row of these under the header is passed over. Any other unit is noticed, as no number.
_UNITS = ("", "-", "m", "s", "hz", "m/s", "km/s", "kg/m3", "g/cm3", "g/cc")
_MOST_TITLE_LINES = 50
_MOST_HEADER_CHARACTERS = 10_000
_Line = tuple[int, str]  # a line's number and its text
_Row = tuple[int, list[str]]  # a line's number and its cells


class NoHeaderError(InputError):
    """No row names the columns that were asked for."""


def read_table(path: Path, most_bytes: int = MOST_TABLE_BYTES) -> Reals:
    """Return the rows of numbers, passing over comments, blank rows and titles above them."""
    filled = _filled(_lines(path, most_bytes))
    delimiter = _delimiter(filled[len(filled) // 2][1])
    rows = [(number, _cells(number, line, delimiter)) for number, line in filled]
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    while len(rows) > 1 and _is_title(rows[0][1]):
        del rows[0]
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"line {number} has {len(cells)} values, but line {rows[0][0]} has "
                f"{len(rows[0][1])}; is the file cut short?"
            )
    # Empty columns on the left are a margin.
    margin = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    rows = [(number, cells[margin:]) for number, cells in rows]
    decimal = _decimal_mark(rows)
    return np.array([_numbers(number, cells, decimal) for number, cells in rows])


def read_title(path: Path) -> str:
    """The last line of words above a table's numbers, be it a comment or not."""
    title = ""
    for _, line in _lines(path, MOST_TABLE_BYTES)[:_MOST_TITLE_LINES]:
        if re.match(r'[\s,;|"]*[-+.]?\d', line):
            break
        title = line if line.strip(_EMPTY_CELLS) else title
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
    if not body:
        raise InputError("has a header but no rows")
    for number, cells in body:
        if len(cells) <= max(places.values()) or any(cells[len(header) :]):
            raise InputError(
                f"line {number} has {len(cells)} values, but the header has {len(header)}"
            )
    rows = [
        (
            number,
            [
                "nan" if name in may_be_blank and cells[at].lower() in _BLANKS else cells[at]
                for name, at in places.items()
            ],
        )
        for number, cells in body
    ]
    decimal = _decimal_mark(rows)
    values = np.array([_numbers(number, cells, decimal) for number, cells in rows])
    for name, column in zip(places, values.T, strict=True):
        if name not in may_be_blank and not np.isfinite(column).all():
            raise InputError(
                f"line {rows[np.argmin(np.isfinite(column))][0]}: {name} must be finite"
            )
    return dict(zip(places, values.T, strict=True))


def read_cells(
    path: Path, labels: Sequence[str], is_wanted: Callable[[str], bool], most_bytes: int
) -> tuple[list[str], list[_Row]]:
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
    if not body:
        raise InputError("has a header but no rows")
    last = max(place for place, name in enumerate(header) if name in (*labels, *wanted))
    for number, cells in body:
        if len(cells) <= last or any(cells[len(header) :]):
            raise InputError(
                f"line {number} has {len(cells)} values, but the header has {len(header)}"
            )
        cells[:] = ["" if cell.lower() in (*_BLANKS, "nan", "-") else cell for cell in cells]
    return header, body


def as_numbers(rows: list[_Row]) -> Reals:
    """Cells from `read_cells`, with NaN for the blank ones."""
    decimal = _decimal_mark(rows)
    return np.array([_numbers(n, [cell or "nan" for cell in cells], decimal) for n, cells in rows])


def _header_and_body(
    lines: list[_Line], names: Sequence[str], aliases: Mapping[str, str]
) -> tuple[list[str], list[_Row]]:
    def as_header(number: int, line: str) -> list[str]:
        """Empty unless the line has the names."""
        delimiter = _header_delimiter(line)
        if delimiter is None:
            line = re.sub(r"\s(?=[(\[])", "", line)  # a unit stays with its name
        cells = [_column_name(cell) for cell in _cells(number, line, delimiter)]
        header = [aliases.get(cell, cell) for cell in cells]
        return header if names[0] in header and len(set(header) & set(names)) > 1 else []

    filled = _filled(lines)
    for place, (number, line) in enumerate(filled[:_MOST_TITLE_LINES]):
        if header := as_header(number, line):
            delimiter = _header_delimiter(line)
            rest = filled[place + 1 :]
            body = [(n, _cells(n, text, delimiter)) for n, text in rest if text != line]
            has_units = body and all(cell.lower().strip("()[]") in _UNITS for cell in body[0][1])
            return header, body[1:] if has_units else body
    # NumPy and GMT write the header as a comment. It counts if it has a name for each column.
    delimiter = _delimiter(filled[len(filled) // 2][1])
    first_row = _cells(*filled[0], delimiter)
    for number, line in reversed(lines[: filled[0][0] - 1][-_MOST_TITLE_LINES:]):
        if len(header := as_header(number, line.lstrip(" \t#%"))) == len(first_row):
            return header, [(n, _cells(n, text, delimiter)) for n, text in filled]
    raise NoHeaderError(f"has no header row with the columns {', '.join(names[:2])} and so on")


def _header_delimiter(line: str) -> str | None:
    return next((mark for mark in ";|\t," if mark in line.strip()), None)


def _column_name(cell: str) -> str:
    """Turn "Source X (m)" into source_x. Any other unit stays in the name, to be noticed."""
    without_unit = re.sub(r"[(\[](m|hz)[)\]]$", "", cell.lower()).rstrip()
    return re.sub(r"[\s-]+", "_", without_unit)


def _lines(path: Path, most_bytes: int) -> list[_Line]:
    return list(enumerate(read_text(path, most_bytes).translate(_SPELLINGS).split("\n"), 1))


def _filled(lines: list[_Line]) -> list[_Line]:
    filled = [
        (n, line) for n, line in lines if line.strip(_EMPTY_CELLS) and not _COMMENT.match(line)
    ]
    if not filled:
        raise InputError("holds no numbers")
    return filled


def _delimiter(line: str) -> str | None:
    """The mark between cells, or None for white space."""
    bare = re.sub(r'"[^"]*"', "0", line).strip()  # marks inside quotes do not count
    for mark in ";|\t":
        is_padding = mark == "\t" and _TAB_AS_PADDING.search(bare)
        if mark in bare and not is_padding:
            return mark
    spaced_numbers = re.search(r"\d\s+[-+]?\d", bare)  # then a comma is a decimal mark
    return "," if "," in bare and not spaced_numbers else None


def _cells(number: int, line: str, delimiter: str | None) -> list[str]:
    try:
        cells = (
            line.split()
            if delimiter is None
            else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split into cells ({error})") from None
    return [cell.strip(' \t"') for cell in cells]


def _is_title(cells: list[str]) -> bool:
    """Whether a row is words. One that starts with or is mostly numbers is mistyped data."""
    numbers = [cell for cell in cells if _NUMBER_LIKE.fullmatch(cell)]
    filled = [cell for cell in cells if cell]
    return cells[0] not in numbers and len(numbers) <= len(filled) / 2


def _decimal_mark(rows: list[_Row]) -> str:
    """Decide between 1,5 and 1.5 from the whole table, and refuse to guess at 1,500."""
    commas = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    if not commas:
        return "."
    for _, cell in commas:
        if "." in cell:
            return "," if cell.rfind(",") > cell.rfind(".") else "."
        if not re.fullmatch(_GROUPED.format(","), cell):
            return ","
    raise InputError(
        f"line {commas[0][0]}: the comma in {commas[0][1]!r} could mark decimals or thousands; "
        "save the file with decimal points and no thousands separators"
    )


def _numbers(number: int, cells: list[str], decimal: str) -> Reals:
    if decimal == ".":
        try:
            return np.array(cells, float)
        except ValueError:
            pass
    groups = "[., ']".replace(decimal, "")
    values = []
    for cell in cells:
        plain = cell
        if re.fullmatch(_GROUPED.format(groups) + rf"(?:[{decimal}]\d*)?", cell):
            plain = re.sub(groups, "", cell)
        try:
            # Fortran writes the exponent of a double with a D.
            values.append(float(plain.replace(decimal, ".").lower().replace("d", "e")))
        except ValueError:
            raise InputError(f"line {number}: {cell[:40]!r} is not a number") from None
    return np.array(values)
