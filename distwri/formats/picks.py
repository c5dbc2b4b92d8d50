"""Files of first arrivals: CSV with one pick a row, and pyGIMLi's .sgt."""

import re
from pathlib import Path

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.files import PathLike, read_text, reading, replacing
from distwri.formats.picks_sgt import read_sgt, write_sgt
from distwri.formats.remote import is_url
from distwri.formats.table import MOST_TABLE_BYTES, read_columns
from distwri.formats.units import SECONDS
from distwri.job.survey import Survey, on_the_map
from distwri.job.survey_names import POSITION_NAMES, positions_in
from distwri.job.traces import first_seen_ids, lay_out
from distwri.physics.grid import AXIS_NAMES

MOST_PICKS = 2**24  # with short shots filled up; a table of text holds fewer

_SGT_SUFFIX, _TABLE_SUFFIXES = ".sgt", (".csv", ".tsv", ".txt")
_SECONDS = {"": 1.0} | {f"_({unit})": seconds for unit, seconds in SECONDS.items()}
_TIMES = {f"time{unit}": seconds for unit, seconds in _SECONDS.items()}
_ERRORS = {
    name + unit: seconds
    for name in ("error", "err", "uncertainty")
    for unit, seconds in _SECONDS.items()
}


def holds_picks(location: PathLike) -> bool:
    """Whether a survey's file is one of picks: an .sgt, or a table of times and no frequencies."""
    suffix = Path(location).suffix.lower()
    if is_url(location) or suffix not in _TABLE_SUFFIXES:
        return suffix == _SGT_SUFFIX
    with reading(location) as path:
        header = re.search(r"(?im)^(?![#%]).*source.x.*$", read_text(path, MOST_TABLE_BYTES))
    words = re.findall("[a-z]+", header[0].lower()) if header else []
    return "time" in words and "frequency" not in words


def read_picks(location: PathLike, dimensions: int) -> Survey:
    """A survey of picks alone."""
    with reading(location) as path:
        if is_url(location):
            raise InputError("picks are read from disk only; copy the file there")
        is_sgt = path.suffix.lower() == _SGT_SUFFIX
        return _survey_of(*(read_sgt(path, dimensions) if is_sgt else _read_table(path)))


def write_picks(survey: Survey, times: Reals, path: PathLike, errors: Reals | None = None) -> None:
    """Write each of the (K, L) times that is not NaN: as .sgt by that suffix, or else as CSV."""
    survey, picked = on_the_map(survey), np.isfinite(times)
    ends = np.broadcast_arrays(survey.sources[:, None], survey.receivers)
    sources, receivers = (each[picked] for each in ends)
    write = write_sgt if Path(path).suffix.lower() == _SGT_SUFFIX else _write_table
    with replacing(path) as scratch:
        write(
            scratch, sources, receivers, times[picked], None if errors is None else errors[picked]
        )


def _write_table(
    path: Path, sources: Reals, receivers: Reals, times: Reals, errors: Reals | None
) -> None:
    axes = AXIS_NAMES[sources.shape[1]]
    names = [f"{kind}_{axis}" for kind in ("source", "receiver") for axis in axes]
    values = {"time": times} if errors is None else {"time": times, "error": errors}
    rows = np.column_stack([sources, receivers, *values.values()])
    np.savetxt(path, rows, "%.12g", ",", header=",".join([*names, *values]), comments="")


def _read_table(path: Path) -> tuple[Reals, Reals, Reals, Reals | None]:
    names = ("source_x", "receiver_x", *POSITION_NAMES, *_TIMES, *_ERRORS)
    columns = read_columns(path, names, may_be_blank=(*_TIMES, *_ERRORS))
    times, errors = _in_seconds(columns, _TIMES), _in_seconds(columns, _ERRORS)
    if times is None:
        raise InputError("lacks the column time, in seconds from the shot")
    sources, receivers = positions_in({"frequency": np.empty(0), **columns})
    rows = ~np.isnan(times)
    return sources[rows], receivers[rows], times[rows], None if errors is None else errors[rows]


def _in_seconds(columns: dict[str, Reals], headings: dict[str, float]) -> Reals | None:
    found = [name for name in headings if name in columns]
    if len(found) > 1:
        raise InputError(f"has both of the columns {found[0]} and {found[1]}")
    return columns[found[0]] * headings[found[0]] if found else None


def _survey_of(sources: Reals, receivers: Reals, times: Reals, errors: Reals | None) -> Survey:
    if not len(times):
        raise InputError("holds no valid pick")
    order = np.lexsort(np.hstack([receivers, sources]).T)  # so that the rows' order does not matter
    shots = first_seen_ids(sources[order])
    if (shots.max() + 1) * np.bincount(shots).max() > MOST_PICKS:
        raise InputError(f"sources × picks of one source is past the limit of {MOST_PICKS:,}")
    layout = lay_out(shots, sources[order], receivers[order], 0)
    errors = _completed(errors)
    return Survey(
        np.empty(0),
        layout.sources,
        layout.receivers,
        picks=layout.arrange(times[order], np.nan),
        pick_errors=None if errors is None else layout.arrange(errors[order], np.nan),
    )


def _completed(errors: Reals | None) -> Reals | None:
    """An error that is blank or zero was not estimated, and takes the others' median."""
    if errors is None:
        return None
    if (errors < 0).any() or np.isinf(errors).any():
        raise InputError("the picks' errors must be finite, and not negative")
    given = errors > 0
    return np.where(given, errors, np.median(errors[given])) if given.any() else None
