"""Find each trace's rows in a geometry table."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PureWindowsPath

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.errors import InputError
from distwri.formats.files import reading
from distwri.formats.geometry.columns import read_geometry_columns
from distwri.formats.geometry.statements import Statements, statements_of
from distwri.formats.options import ReadingOptions
from distwri.formats.remote import AnyPath
from distwri.job.traces import first_seen_ids, repeats
from distwri.wording import counted, listed

log = logging.getLogger(__name__)

SIDES = ("source", "receiver")
_FILE, _SHOT, _CHANNEL = range(3)  # the columns of a key


@dataclass(frozen=True)
class TraceLabels:
    """What a table can know traces by. Each array has a row for every trace."""

    paths: Sequence[AnyPath]
    files: Array  # indices in `paths`
    shots: Array
    channels: Array

    @property
    def keys(self) -> Reals:
        return np.column_stack([self.files, self.shots, self.channels]).astype(float)

    def describe(self, trace: int) -> str:
        name = self.paths[self.files[trace]].name
        return f"shot {self.shots[trace]:.15g}, channel {self.channels[trace]} of {name}"


def look_up_positions(options: ReadingOptions, labels: TraceLabels) -> dict[str, dict[str, Reals]]:
    """For each side, what the table gives for every trace, in metres.

    That is any of x, y, z, ground (the ground's z) and depth (below the ground).
    """
    assert options.geometry is not None
    with reading(options.geometry) as path:
        table = statements_of(read_geometry_columns(path))
        labels = _with_channels(labels)
        keys = np.column_stack([_file_indices(table, labels.paths), table.shots, table.channels])
        keys[_file_tells_the_shot(keys, labels), _SHOT] = np.nan
        _require_distinct_traces(keys, labels)
        found: dict[str, dict[str, Reals]] = {side: {} for side in SIDES}
        for side in SIDES:
            depth_key, given = f"{side}_depth", table.values[side]
            if getattr(options, depth_key) is not None and given.keys() & {"z", "depth"}:
                raise InputError(f"gives the {side}s' depths, as `{depth_key}` does; keep one")
            for name, values in given.items():
                found[side][name] = _column(keys, values, table.lines, labels, f"{side}_{name}")
    taken = listed(f"{side}_{name}" for side in SIDES for name in found[side])
    log.info("took %s from %s", taken, path.name)
    down = -1 if options.flip_elevations else 1
    for given in found.values():  # adding zero turns −0 into 0
        if "z" in given:
            given["z"] = down * given["z"] + 0.0
        if "elevation" in given:
            given["ground"] = -down * given.pop("elevation") + 0.0
    return found


def _with_channels(labels: TraceLabels) -> TraceLabels:
    """Where the headers number no traces, they count from 1 in each record."""
    if labels.channels.any():
        return labels
    return replace(labels, channels=1 + repeats(first_seen_ids(labels.keys[:, :_CHANNEL])))


def _file_indices(table: Statements, paths: Sequence[AnyPath]) -> Reals:
    """Each row's file: NaN for any, and negative for one that is not being read.

    A name may lack its suffix, and have folders before it. Letter case does not count.
    """
    known: dict[str, list[int]] = {}
    for index, path in enumerate(paths):
        for name in {path.name.lower(), path.stem.lower()}:
            known.setdefault(name, []).append(index)
    indices = {"": np.nan}
    for text in sorted(set(table.files) - {""}):
        *folders, name = PureWindowsPath(text.lower()).parts or [""]  # takes either slash
        found = known.get(name, [])
        if len(found) > 1 and folders:
            found = [i for i in found if paths[i].parent.name.lower() == folders[-1]] or found
        if len(found) > 1:
            raise InputError(f"{text[:80]!r} could be {paths[found[0]]} or {paths[found[1]]}")
        indices[text] = found[0] if found else -len(indices)
    return np.array([indices[text] for text in table.files], float)


def _file_tells_the_shot(keys: Reals, labels: TraceLabels) -> Flags:
    """The rows of files with one shot, which the table is then free to number in its own way."""

    def files_of_one_shot(keys: Reals) -> Reals:
        pairs = keys[:, :_CHANNEL]
        pairs = np.unique(pairs[~np.isnan(pairs).any(axis=1)], axis=0)
        files, counts = np.unique(pairs[:, _FILE], return_counts=True)
        return files[counts == 1]

    in_both = np.intersect1d(files_of_one_shot(keys), files_of_one_shot(labels.keys))
    return np.isin(keys[:, _FILE], in_both)


def _require_distinct_traces(keys: Reals, labels: TraceLabels) -> None:
    """Refuse headers by which two traces cannot be told apart, if the rows depend on that."""
    named = ~np.isnan(keys)
    by_shot_alone = (named[:, _SHOT] & ~named[:, _FILE]).any()
    if not by_shot_alone and not named[:, _CHANNEL].any():
        return
    ids = first_seen_ids(labels.keys[:, _SHOT:] if by_shot_alone else labels.keys)
    if (again := repeats(ids) > 0).any():
        first, second = np.flatnonzero(ids == ids[again][0])[:2]
        advice = "name the fields that number shots and channels with `headers`"
        if labels.files[first] != labels.files[second]:
            advice = "name the shots by a column `file`"
        raise InputError(
            f"cannot tell {labels.describe(first)} from {labels.describe(second)}; {advice}"
        )


def _column(keys: Reals, values: Reals, lines: Array, labels: TraceLabels, name: str) -> Reals:
    """Every trace's value of one quantity."""
    keys, lines, values = (array[~np.isnan(values)] for array in (keys, lines, values))
    if name.startswith("source"):
        keys = _by_shot_if_possible(keys, values)
    named, rows = ~np.isnan(keys), np.full(len(labels.files), -1)

    def require_equal(these: Array, those: Array) -> None:
        if (differ := values[these] != values[those]).any():
            first, second = sorted((these[differ][0], those[differ][0]))
            raise InputError(
                f"lines {lines[first]} and {lines[second]} give the same traces a {name} of "
                f"{values[first]:.10g} and of {values[second]:.10g}; remove one, or tell them "
                "apart by shot, file or channel"
            )

    for pattern in np.unique(named, axis=0):  # the rows that fill in the same labels
        own = np.flatnonzero((named == pattern).all(axis=1))
        ids = first_seen_ids(np.where(pattern, np.vstack([keys[own], labels.keys]), 0))
        row_ids, trace_ids = ids[: len(own)], ids[len(own) :]
        first_rows = own[np.unique(row_ids, return_index=True)[1]]
        require_equal(own, first_rows[row_ids])
        matched = trace_ids < len(first_rows)
        twice = matched & (rows >= 0)
        require_equal(rows[twice], first_rows[trace_ids[twice]])
        rows[matched] = first_rows[trace_ids[matched]]
    if (missing := rows < 0).any() and not name.endswith("depth"):
        raise InputError(
            f"has no {name} for {counted(int(missing.sum()), 'trace')} of {len(rows)}, first for "
            f"{labels.describe(int(np.argmax(missing)))}; add the rows, with the records' own "
            "numbers or file names"
        )
    return np.where(missing, 0.0, values[rows])  # a blank depth is none


def _by_shot_if_possible(keys: Reals, values: Reals) -> Reals:
    """A source's position may stand in just one of its shot's rows."""
    if np.isnan(keys[:, :_CHANNEL]).all(axis=1).any():
        return keys
    shots = np.nan_to_num(keys[:, :_CHANNEL], nan=np.inf)
    if len(np.unique(np.column_stack([shots, values]), axis=0)) > len(np.unique(shots, axis=0)):
        return keys
    return np.column_stack([keys[:, :_CHANNEL], np.full(len(keys), np.nan)])
