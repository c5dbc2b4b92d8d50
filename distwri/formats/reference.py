"""Traces that a run does not copy: where they lie, how they are read, and what they were."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.files import explaining, naming
from distwri.formats.fingerprints import sample_digest, stamp_of
from distwri.formats.options import ReadingOptions
from distwri.job.records import ChosenShots, Gathers, digest_input, require_gathers
from distwri.job.settings import Count, Several, Table
from distwri.wording import counted

REFERENCE_NAME = "trace_files"  # of the array that stands in the place of `traces`
SAMPLED = "sample:"  # begins the digest of traces that are only referred to
MOST_COPIED_SAMPLES = 2**26  # 256 MiB in single precision

_GIVE_AGAIN = "give the job again, to `invert` with this run or to the service"


class Reference(Table):
    locations: Several[str]  # the survey's files, as absolute paths or URLs
    options: dict[str, Any]  # the keys for reading them
    dimensions: Count
    shape: Annotated[Several[Count], Field(min_length=3, max_length=3)]
    holders: Several[str]  # the files, or the folder, of the samples themselves
    stamps: dict[str, str]  # of the holders, and of any geometry table
    digest: str | None = None

    @classmethod
    def unpacked(cls, array: Array) -> Self:
        with explaining(f"{REFERENCE_NAME} is damaged", ValueError, TypeError, RecursionError):
            return cls(**json.loads(array.tobytes()))

    def packed(self) -> Array:
        """JSON in an array of bytes, which every store and upload can hold."""
        return np.frombuffer(json.dumps(self.stored()).encode(), np.uint8)

    @property
    def reading(self) -> ReadingOptions:
        return ReadingOptions(**self.options)

    @property
    def places(self) -> Iterator[str]:
        """All that it leads a reader to."""
        yield from (*self.locations, *self.holders, *self.stamps)
        if (geometry := self.reading.geometry) is not None:
            yield geometry

    def require_unchanged(self) -> None:
        for place, stamp in self.stamps.items():
            with naming(place):
                try:
                    found = stamp_of(place)
                except (FileNotFoundError, NotADirectoryError):
                    raise InputError(
                        "is gone, and the run has no copy of its records; if it has moved, "
                        f"correct the job and {_GIVE_AGAIN}"
                    ) from None
                if found != stamp:
                    raise InputError(
                        "has changed since the run read it, and the run has no copy of its "
                        f"records; if it was only touched or copied, {_GIVE_AGAIN}"
                    )

    def words_for_changes(self, earlier: Self | None) -> str:
        """Name the files that have been written or moved since; all, if that is not known."""
        old = {} if earlier is None else earlier.stamps
        changed = [place for place, stamp in self.stamps.items() if old.get(place) != stamp]
        first, *others = changed or self.holders
        return f"{first} and {counted(len(others), 'other file')}" if others else first


class ReferredTraces(ChosenShots):
    """A view of all the shots in known files. One from a store opens them when it is first read."""

    def __init__(self, reference: Reference, open_files: Callable[[], Gathers]) -> None:
        self.reference, self._open = reference, open_files
        require_gathers(reference.shape, float)
        self.shots = np.arange(reference.shape[0])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.reference.shape

    @cached_property
    def whole(self) -> Gathers:  # type: ignore[override]
        return self._open()

    @cached_property
    def identified(self) -> Reference:
        """Its reference, with the digest."""
        if self.reference.digest is not None:
            return self.reference
        return self.reference.replace(digest=sampled(self.whole, self.reference))

    def __reduce__(self) -> tuple[Any, ...]:
        """Opened, so that no worker reads all the headers again."""
        return already_open, (self.reference, self.whole)


def already_open(reference: Reference, gathers: Gathers) -> ReferredTraces:
    return ReferredTraces(reference, lambda: gathers)


def sampled(gathers: Gathers, reference: Reference) -> str:
    return SAMPLED + sample_digest(gathers, reference.holders)


def is_copied(traces: Gathers, options: ReadingOptions) -> bool:
    if options.copy_records is None:
        return math.prod(traces.shape) <= MOST_COPIED_SAMPLES
    return options.copy_records


def referred_among(arrays: Mapping[str, Any]) -> ReferredTraces | None:
    traces = arrays.get("traces")
    return traces if isinstance(traces, ReferredTraces) else None


def digest_of(name: str, array: Any, whole: bool = False) -> str:
    """Identify one of a job's arrays. Traces that are referred to are read only if `whole`."""
    if isinstance(array, ReferredTraces) and not whole:
        return str(array.identified.digest)
    return digest_input(name, array)
