"""Read a grid of numbers from text, as programs, spreadsheets and people write it."""

import csv
import re
from pathlib import Path

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.io.files import read_text

MOST_TABLE_BYTES = 2**28

_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None}
)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
# A spreadsheet's error values, such as #N/A and #DIV/0!, also start with a hash.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")
_Row = tuple[int, list[str]]  # a line's number and its cells


def read_table(path: Path) -> Reals:
    """Return the rows of numbers, passing over comments, blank rows and titles above them."""
    lines = enumerate(read_text(path, MOST_TABLE_BYTES).translate(_SPELLINGS).split("\n"), 1)
    filled = [(n, line) for n, line in lines if line.strip(' \t,;|"') and not _COMMENT.match(line)]
    if not filled:
        raise InputError("holds no numbers")
    delimiter = _delimiter(filled[len(filled) // 2][1])
    rows = [(number, _cells(number, line, delimiter)) for number, line in filled]
    while len(rows) > 1 and _is_title(rows[0][1]):
        del rows[0]
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"line {number} has {len(cells)} values, but line {rows[0][0]} has "
                f"{len(rows[0][1])}; is the file cut short?"
            )
    margin = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    rows = [(number, cells[margin:]) for number, cells in rows]
    decimal = _decimal_mark(rows)
    return np.array([_numbers(number, cells, decimal) for number, cells in rows])


def _delimiter(line: str) -> str | None:
    """The mark between cells, or None for white space."""
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for mark in ";|\t":
        if mark in bare and (mark != "\t" or not re.search(r",\t|\t,|\d +[-+]?\d+\.", bare)):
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
    cells = [cell.strip(' \t"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_title(cells: list[str]) -> bool:
    """A row of words. One that starts with or is mostly numbers is mistyped data."""
    numbers = [c for c in cells if re.fullmatch(r"(?i)[-+]?([\d.,' ]+([de][-+]?\d+)?|nan|inf)", c)]
    return cells[0] not in numbers and 2 * len(numbers) <= sum(map(bool, cells))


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
            values.append(float(plain.replace(decimal, ".").lower().replace("d", "e")))
        except ValueError:
            raise InputError(f"line {number}: {cell[:40]!r} is not a number") from None
    return np.array(values)
