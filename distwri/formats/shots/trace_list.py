"""The traces of all of a survey's files as one flat list, before they are sorted into gathers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from distwri.arrays import Array, Flags, Reals, compacted, unrepeated
from distwri.formats.shots.trace_file import Headers
from distwri.job.traces import first_seen_ids


@dataclass(frozen=True)
class TraceList:
    """Each array has a row for every trace. Those that `Headers` has too mean the same.

    One that is the same for all traces may be a read-only view.
    """

    places: Array  # the index in the files laid end to end
    files: Array  # the index of the file
    groups: Array  # traces of different groups never belong to one shot
    shots: Array
    numbers: Array
    sources: Reals
    receivers: Reals
    source_depths: Reals  # the part of z that lies below the ground
    receiver_depths: Reals
    delays: Reals
    dead: Flags
    auxiliary: Flags
    sensors: Array

    @classmethod
    def of(cls, headers: Sequence[Headers]) -> Self:
        counts = [len(each.shots) for each in headers]
        files = compacted(np.repeat(np.arange(len(headers)), counts))
        apart = np.repeat([each.whole_shots for each in headers], counts)
        depths = [np.broadcast_to(each.source_depths, len(each.shots)) for each in headers]
        copied = ("shots", "numbers", "sources", "receivers", "delays", "dead", "auxiliary")
        return cls(
            places=np.arange(len(files)),
            files=files,
            groups=compacted(np.where(apart, files, -1)),
            source_depths=compacted(_joined(depths).astype(float)),
            receiver_depths=np.broadcast_to(0.0, len(files)),
            sensors=_joined([each.sensors for each in headers]),
            **{name: _joined([getattr(each, name) for each in headers]) for name in copied},
        )

    def only(self, kept: Flags) -> Self:
        if kept.all():
            return self
        return type(self)(
            **{each.name: _rows(getattr(self, each.name), kept) for each in fields(self)}
        )

    def exchanged(self) -> Self:
        """With each trace's source where its receiver was, and the other way round."""
        return replace(
            self,
            sources=self.receivers,
            receivers=self.sources,
            source_depths=self.receiver_depths,
            receiver_depths=self.source_depths,
        )

    def shot_ids(self) -> Array:
        """Number the shots from zero. A shot is one record number at one source position."""
        ids = first_seen_ids(self.groups, self.shots, self.sources)
        if ids.max() + 1 == len(ids):  # the records count traces, or the receivers' gathers
            return first_seen_ids(self.sources)
        return ids


def _joined(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _rows(values: Array, kept: Flags) -> Array:
    return values[: kept.sum()] if len(unrepeated(values)) == 1 else values[kept]
