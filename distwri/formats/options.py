"""How to read a survey's files: the keys that this adds to a job's [survey] table."""

from typing import Annotated, Any, ClassVar, Final, Literal, TypeAlias

from pydantic import BeforeValidator, Field, StrictInt

from distwri.errors import InputError
from distwri.job.instruments import ReceiverKind, SourceKind
from distwri.job.settings import Number, Positive, Several, Table, Word

Pair = Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)]
Labels = Annotated[  # numbers, ranges of them such as "3-7", or the names of files
    tuple[StrictInt | str, ...],
    BeforeValidator(lambda given: [given] if isinstance(given, int | str) else given),
    Field(max_length=10_000),
]
GEOPHONES: Final = (
    "geophones"  # as `receiver`: those that elastic waves use, of what the files hold
)
WantedReceivers: TypeAlias = Literal[ReceiverKind, "geophones"] | tuple[ReceiverKind, ...]


class ReadingOptions(Table):
    _later_keys: ClassVar[frozenset[str]] = frozenset(
        {
            "variables",
            "trace_axes",
            "geometry",
            "receiver",
            "source_type",
            "reciprocal",
            "copy_records",
            "delay",
            "exclude_shots",
            "exclude_channels",
        }
    )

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
    trace_axes: Several[Word[Literal["shot", "receiver", "time", "frequency"]]] | None = None
    geometry: str | None = None
    receiver: Word[Literal[ReceiverKind, "geophones"]] | Several[Word[ReceiverKind]] | None = None
    source_type: Word[SourceKind] | None = None
    reciprocal: Word[Literal[True, False, "swapped"]] | None = None
    copy_records: bool | None = None
    delay: Number | None = None  # s from the shot to the first sample
    exclude_shots: Labels | None = None
    exclude_channels: Labels | None = None

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**values)
        if self.reciprocal and isinstance(self.receiver, tuple) and len(set(self.receiver)) > 1:
            raise InputError("`reciprocal` takes one kind of receiver, not a list")


HEADERS_ONLY = ("headers", "coordinate_scale")
RECORDS_ONLY = (*HEADERS_ONLY, "source_depth", "receiver_depth", "line", "geometry")
ARRAYS_ONLY = ("variables", "trace_axes")
