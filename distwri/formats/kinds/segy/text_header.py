"""Our own text header, which also notes what the standard has no field for."""

import re
from collections.abc import Sequence
from typing import Any

import segyio

from distwri.job.frame import Line
from distwri.job.instruments import SOURCE_AXES
from distwri.job.survey import Survey

_MARK = "distwri: "
_LINE_LENGTH, _NUMBERING = 80, len("C 1 ")
_LAST_LINES = {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}  # as revision 1 demands
_RECIPROCAL = "reciprocal = true: sorted by receiver; the headers are those of the field"
_LINE_START = "x = 0 lies at easting and northing: "
_LINE_STEP = "a metre of x goes east and north by: "
_NUMBER = r"(-?\d{1,17}(?:\.\d+)?(?:e-\d+)?)"


def text_header(title: str, lines: Sequence[str]) -> str:
    cut = [line[: _LINE_LENGTH - _NUMBERING] for line in (_MARK + title, *lines)]
    return segyio.tools.create_text_header(dict(enumerate(cut, 1)) | _LAST_LINES)


def own_lines(text: str) -> list[str]:
    """The lines of a header that we wrote, without their numbers. Any other header gives none."""
    starts = range(0, len(text), _LINE_LENGTH)
    lines = [text[start + _NUMBERING : start + _LINE_LENGTH].strip() for start in starts]
    return lines if lines and lines[0].startswith(_MARK) else []


def survey_notes(survey: Survey) -> list[str]:
    notes = [] if survey.source_type is None else [f"source_type = {survey.source_type}"]
    if (line := survey.map_line) is not None:
        notes.append(f"{_LINE_START}{line.easting:.12g} {line.northing:.12g}")
        notes.append(f"{_LINE_STEP}{line.east:.12g} {line.north:.12g}")
    return [*notes, _RECIPROCAL] if survey.reciprocal else notes


def noted_line(text: str) -> Line | None:
    pattern = f"{_LINE_START}{_NUMBER} {_NUMBER}\n{_LINE_STEP}{_NUMBER} {_NUMBER}\n"
    found = re.search(pattern, "\n".join(own_lines(text)))
    return Line(*map(float, found.groups())) if found else None


def noted_keys(text: str) -> dict[str, Any]:
    """The reading keys that `survey_notes` stand for."""
    keys: dict[str, Any] = {}
    for line in own_lines(text):
        if line.startswith("reciprocal = true"):
            keys["reciprocal"] = True
        if (found := re.fullmatch(r"source_type = (\S+)", line)) and found[1] in SOURCE_AXES:
            keys["source_type"] = found[1]
    return keys
