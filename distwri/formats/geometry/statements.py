"""What each row of a geometry table says about the sources, or about the receivers."""

import re
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.errors import InputError
from distwri.formats.geometry.columns import QUANTITIES, SIDE_WORDS, Columns

# A comma before three digits could as well mark thousands.
_NUMBER = re.compile(r"[-+]?\d{1,15}(\.\d{0,30}|,(?!\d{3}$)\d{0,30})?([eE][-+]?\d\d?)?")
_SIDES = {word: side for side, words in SIDE_WORDS.items() for word in words}


@dataclass(frozen=True)
class Statements:
    """A blank label, which is NaN or empty text, makes a row hold for any."""

    lines: Array
    files: Array
    shots: Reals
    channels: Reals
    values: dict[str, dict[str, Reals]]  # by side and quantity; NaN where a row says nothing


def statements_of(columns: Columns) -> Statements:
    blank = np.full(len(columns.lines), "", object)
    files, shots, channels, numbers = (
        columns.labels.get(name, blank) for name in ("file", "shot", "channel", "number")
    )
    sides = _sides(columns, channels != "")
    if sides is not None and "kind" in columns.labels:
        shots = np.where((sides == "source") & (shots == "") & (files == ""), numbers, shots)
        channels = np.where((sides == "receiver") & (channels == ""), numbers, channels)
    if "file" not in columns.labels and not all(map(_NUMBER.fullmatch, set(shots) - {""})):
        files, shots = shots, blank  # the shots go by their files' names
    values = {side: _values(columns, side, sides) for side in SIDE_WORDS}
    if not any(values.values()):
        raise InputError("gives no positions")
    return Statements(
        columns.lines,
        files,
        _whole_numbers(shots, columns.lines, "shot"),
        _whole_numbers(channels, columns.lines, "channel"),
        values,
    )


def _sides(columns: Columns, has_channel: Flags) -> Array | None:
    """Whose position each row's plain x, y and z are. None if the table has no such columns."""
    if not (plain := [name for name in QUANTITIES if name in columns.positions]):
        return None
    if "kind" in columns.labels:
        words = [text.lower() for text in columns.labels["kind"]]
        sides = [_SIDES.get(word) or _SIDES.get(word.removesuffix("s")) for word in words]
        if None in sides:
            row = sides.index(None)
            raise InputError(
                f"line {columns.lines[row]}: the kind {words[row][:40]!r} is neither source nor "
                "receiver"
            )
        return np.array(sides)
    sides_by_label = np.where(has_channel, "receiver", "source")
    for name in columns.positions.keys() - plain:
        if (side := name.split("_")[0]) in sides_by_label:
            raise InputError(
                f"has both {plain[0]} and {side}_ columns, so {plain[0]} could be either "
                f"station's; name it source_{plain[0]} or receiver_{plain[0]}"
            )
    return sides_by_label


def _values(columns: Columns, side: str, sides: Array | None) -> dict[str, Reals]:
    values = {}
    for name in QUANTITIES:
        own, plain = columns.positions.get(f"{side}_{name}"), columns.positions.get(name)
        if own is not None and plain is not None and sides is not None and side in sides:
            raise InputError(f"has both {name} and {side}_{name}; keep one")
        if own is None and plain is not None:
            own = np.where(sides == side, plain, np.nan)
        if own is not None and not np.isnan(own).all():
            values[name] = own
    if "z" in values and (others := sorted(values.keys() & {"elevation", "depth"})):
        raise InputError(
            f"gives the {side}s both z and {others[0]}; give z, which points down, or else the "
            "ground's elevation and the depth below it"
        )
    return values


def _whole_numbers(texts: Array, lines: Array, name: str) -> Reals:
    numbers = {"": np.nan}
    for text, line in zip(texts, lines, strict=True):
        if text not in numbers:
            numbers[text] = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else np.nan
            if not numbers[text].is_integer():
                raise InputError(f"line {line}: the {name} {text[:40]!r} is not a whole number")
    return np.array([numbers[text] for text in texts])
