"""What a job file says of one file of wells."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from distwri.job.settings import Number, Table
from distwri.job.well import MOST_WELLS

_Coordinate = Annotated[Number, Field(ge=-1e9, le=1e9)]


class WellEntry(Table):
    file: str
    name: str | None = None  # it chooses among a table's wells, or names the only one
    x: _Coordinate | None = None  # of the hole's top
    y: _Coordinate | None = None
    top: _Coordinate | None = None  # the z from which the file's depths count
    deviation: str | None = None
    line_azimuth: Number | None = None  # of a 2-D model's x axis, clockwise from north
    curve: str | None = None
    units: str | None = None  # of that curve


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str | dict) else given


WellEntries = Annotated[
    tuple[str | WellEntry, ...], BeforeValidator(_as_list), Field(max_length=MOST_WELLS)
]
