"""The cells of a line of text, and the numbers in them, in any spreadsheet's dialect."""

import csv
import re

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError

_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"  # such as 1,500,000, for a given mark
_NUMBER_LIKE = re.compile(r"(?i)[-+]?([\d.,' ]+([de][-+]?\d+)?|nan|inf)")
# Beside these, a tab only lines up columns: a comma, or numbers with spaces between them.
_TAB_AS_PADDING = re.compile(r",\t|\t,|\d +[-+]?\d+\.")
_WORD = re.compile(r'"(?:[^"]|"")*+"(?!\S)|\S+')
_QUOTED_CELL = re.compile(r'(?m)(?<![^,;|\s])"(?:[^"]++|"")*+"(?=[ ]*+(?:[,;|\t]|$)| )')
_ROW_OF_NUMBERS = re.compile(r"\n *(?:[-+]?\d[\d.]*+ *+[,;|\t] *+){2}")

Row = tuple[int, list[str]]  # a line's number and its cells


def rows_of(text: str) -> list[tuple[int, str]]:
    """Each row with the number of its first line. A line break in a quoted cell becomes a space."""

    def marked(cell: re.Match[str]) -> str:
        # Two ditto marks look like one cell, with the rows between them inside it.
        return cell[0] if _ROW_OF_NUMBERS.search(cell[0]) else cell[0].replace("\n", "\0")

    if '"' not in text:
        return list(enumerate(text.split("\n"), 1))
    rows, number = [], 1
    for row in _QUOTED_CELL.sub(marked, text).split("\n"):
        rows.append((number, row.replace("\0", " ")))
        number += 1 + row.count("\0")
    return rows


def delimiter_of(line: str) -> str | None:
    """The mark between cells, or None for white space."""
    bare = re.sub(r'"[^"]*"', "0", line).strip()  # marks inside quotes do not count
    for mark in ";|\t":
        is_padding = mark == "\t" and _TAB_AS_PADDING.search(bare)
        if mark in bare and not is_padding:
            return mark
    spaced_numbers = re.search(r"\d\s+[-+]?\d", bare)  # then a comma is a decimal mark
    return "," if "," in bare and not spaced_numbers else None


def cells_of(number: int, line: str, delimiter: str | None) -> list[str]:
    try:
        cells = (
            (_WORD.findall(line) if '"' in line else line.split())
            if delimiter is None
            else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split into cells ({error})") from None
    return [cell.strip(' \t"') for cell in cells]


def is_title(cells: list[str]) -> bool:
    """Whether a row is words. One that starts with or is mostly numbers is mistyped data."""
    numbers = [cell for cell in cells if _NUMBER_LIKE.fullmatch(cell)]
    filled = [cell for cell in cells if cell]
    return cells[0] not in numbers and len(numbers) <= len(filled) / 2


def as_numbers(rows: list[Row]) -> Reals:
    decimal = _decimal_mark(rows)
    return np.array([_numbers_in(number, cells, decimal) for number, cells in rows])


def _decimal_mark(rows: list[Row]) -> str:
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


def _numbers_in(number: int, cells: list[str], decimal: str) -> Reals:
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
