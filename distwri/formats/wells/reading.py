"""From the entries of `wells` or `blind_wells` to wells in the model."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.files import PathLike, reading
from distwri.formats.remote import is_url
from distwri.formats.wells.course import Course, course_of, first_of
from distwri.formats.wells.curves import (
    Curves,
    deviations_in_table,
    logs_in_table,
    speed_names,
)
from distwri.formats.wells.entry import WellEntry
from distwri.formats.wells.las import is_las, log_in_las
from distwri.formats.wells.placing import places_of, top_of
from distwri.formats.wells.rows import along_the_hole, geometry_in, with_gaps
from distwri.formats.wells.speeds import check_against_start, speeds_of
from distwri.job.frame import Frame, Line
from distwri.job.model import Model, readings_inside, require_in_model
from distwri.job.well import Well

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class WellFiles:
    locate: Callable[[str], PathLike]
    model: Model
    frame: Frame | None
    depth_from: str | None
    line: Callable[[], Line | None]

    def read(self, entries: Sequence[str | WellEntry]) -> list[Well]:
        whole = (WellEntry(file=each) if isinstance(each, str) else each for each in entries)
        return [well for entry in whole for well in self._wells_of(entry)]

    def _wells_of(self, entry: WellEntry) -> list[Well]:
        deviations = None
        if entry.deviation is not None:
            with reading(location := self.locate(entry.deviation)) as path:
                deviations = deviations_in_table(_local(location, path))
        with reading(location := self.locate(entry.file)) as path:
            logs = _logs_in(_local(location, path), entry)
            wells = [self._well(curves, entry, deviations) for curves in logs]
            inside = [readings_inside(self.model, well).any() for well in wells]
            if not any(inside):
                require_in_model(self.model, wells[0])
        if outside := [
            repr(well.name) for well, kept in zip(wells, inside, strict=True) if not kept
        ]:
            log.warning(
                "%s: no reading of %.200s is inside the model", location, ", ".join(outside)
            )
        return [well for well, kept in zip(wells, inside, strict=True) if kept]

    def _well(self, curves: Curves, entry: WellEntry, deviations: list[Curves] | None) -> Well:
        name, table = curves.name, curves.table
        curve = next(each for each in speed_names(entry.curve) if each in table.columns)
        unit = entry.units or table.units[curve]
        speeds, geometry = speeds_of(table, curve, unit, name), geometry_in(table)
        from_datum = deviations is None and not {"z", "elevation"}.isdisjoint(geometry)
        columns, order = along_the_hole(geometry, name, is_surveyed=deviations is not None)
        if deviations is None:
            course = course_of(columns, columns["md"])
        else:
            course = _surveyed(deviations, entry, name, columns["md"])
        firsts = {axis: first_of(columns[axis]) for axis in "xy" if axis in columns}
        course = replace(course, head=curves.head | firsts | course.head)
        positions, head = places_of(course, entry, self.model, self.frame, self.line, name)
        if entry.top is not None:
            positions[:, 0] += entry.top
        elif not from_datum:
            top, what = top_of(curves, head, self.model, self.depth_from)
            positions[:, 0] += top
            log.info("the depths of the well %r count from z = %.6g m: %s", name, top, what)
        well = Well(*with_gaps(positions, speeds[order]), name)
        if readings_inside(self.model, well).any():
            check_against_start(well, self.model, curve, unit)
        return well


def _local(location: PathLike, path: Path) -> Path:
    if is_url(location):
        raise InputError("only surveys and run stores can be at a URL; download the well")
    return path


def _logs_in(path: Path, entry: WellEntry) -> list[Curves]:
    logs = [log_in_las(path, entry.curve)] if is_las(path) else logs_in_table(path, entry.curve)
    if len(logs) > 1 and entry.name is not None:
        logs = [_named(logs, entry.name)]
    if len(logs) > 1 and (entry.x, entry.y) != (None, None):
        raise InputError(f"holds {len(logs)} wells, so `x` and `y` need the `name` of one")
    return [replace(each, name=entry.name or each.name or path.stem) for each in logs]


def _named(wells: list[Curves], name: str) -> Curves:
    for each in wells:
        if each.name == name:
            return each
    names = ", ".join(repr(each.name) for each in wells)
    raise InputError(f"has no well {name!r:.80}, only {names:.200}")


def _surveyed(deviations: list[Curves], entry: WellEntry, name: str, lengths: Reals) -> Course:
    try:
        survey = deviations[0] if len(deviations) == 1 else _named(deviations, name)
        stations, _ = along_the_hole(geometry_in(survey.table), name, is_surveyed=True)
        if {"inclination", "azimuth"} <= stations.keys():
            stations.pop("tvd", None)  # between stations, arcs are better than straight lines
        course = course_of(stations, lengths)
    except InputError as error:
        raise InputError(f"its deviation {entry.deviation}: {error}") from None
    if (beyond := lengths[-1] - stations["md"][-1]) > np.diff(stations["md"]).max():
        log.warning(
            "the well %r goes %.0f m beyond its deviation, and is taken to go straight on",
            *(name, beyond),
        )
    return course
