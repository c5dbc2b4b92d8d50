"""How to read a survey's files: the keys that this adds to a job's [survey] table."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from distwri.job.settings import Number, Positive, Several, Table, Word

Pair = Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)]


class ReadingOptions(Table):
    _later_keys: ClassVar[frozenset[str]] = frozenset({"variables", "trace_axes"})

    frequencies: Annotated[Several[Positive], Field(max_length=1000)] | None = None
    conjugate: bool = False
    flip_elevations: bool = False
    headers: dict[str, int | str] = Field(default_factory=dict)
    source_depth: Number | None = None
    receiver_depth: Number | None = None
    coordinate_scale: Positive | None = None
    sample_interval: Positive | None = None  # s
    line: Annotated[tuple[Pair, ...], Field(min_length=2, max_length=2)] | None = None
    point_to_line: Positive | None = None  # m/s
    variables: dict[str, str] | None = None
    trace_axes: Several[Word[Literal["shot", "receiver", "time"]]] | None = None


RECORDS_ONLY = ("headers", "source_depth", "receiver_depth", "coordinate_scale", "line")
ARRAYS_ONLY = ("variables", "trace_axes")
