"""The delays of a survey's transducers, from a table that knows them by their positions."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.cells import as_numbers
from distwri.formats.files import PathLike, reading
from distwri.formats.table import MOST_TABLE_BYTES, NoHeaderError, read_cells
from distwri.formats.units import METRES, SECONDS
from distwri.job.survey import Survey
from distwri.physics.grid import AXIS_NAMES

_DELAYS = "delay", "source_delay", "receiver_delay"
_SAME_PLACE = 0.25  # of the least distance between two rows
# Each column's heading, with the name that it stands for and the size of its unit.
_HEADINGS = {
    name + unit: (name, size)
    for names, units in (("zyx", METRES), (_DELAYS, SECONDS))
    for name in names
    for unit, size in ({"": 1.0} | {f"_({unit})": size for unit, size in units.items()}).items()
}


def without_element_delays(survey: Survey, location: PathLike) -> Survey:
    """The survey as if its elements fired and heard at once."""
    with reading(location) as path:
        columns = _columns_of(path)
        sides = ("receiver", "source") if survey.reciprocal else ("source", "receiver")
        late = _delays_at(survey.sources, sides[0], columns)[:, None]
        late = late + _delays_at(survey.receivers, sides[1], columns)
    turns = np.exp(-2j * np.pi * survey.frequencies[:, None, None] * late)
    data, empty = (None if each is None else each * turns for each in (survey.data, survey.empty))
    records = survey.records and replace(survey.records, delay=survey.records.delay - late)
    return replace(survey, data=data, empty=empty, records=records)


def _columns_of(path: Path) -> dict[str, Reals]:
    """In metres and seconds."""
    labels = [heading for heading, (name, _) in _HEADINGS.items() if name in _DELAYS]
    try:
        header, body = read_cells(path, labels, _HEADINGS.__contains__, MOST_TABLE_BYTES)
    except NoHeaderError:
        return {}
    places = [place for place, heading in enumerate(header) if heading in _HEADINGS]
    values = as_numbers([(line, [cells[at] or "nan" for at in places]) for line, cells in body])
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise InputError(f"line {body[np.argmin(finite)][0]} lacks a number")
    named = (_HEADINGS[header[place]] for place in places)
    return {name: size * column for (name, size), column in zip(named, values.T, strict=True)}


def _delays_at(points: Reals, side: str, columns: dict[str, Reals]) -> Reals:
    axes = AXIS_NAMES[points.shape[-1]]
    if not columns.keys() >= set(axes) or not columns.keys() & _DELAYS:
        raise InputError(
            f"needs the columns {', '.join(axes)}, and delay, or source_delay and receiver_delay"
        )
    if (delays := columns.get(f"{side}_delay", columns.get("delay"))) is None:
        return np.zeros(points.shape[:-1])
    tree = KDTree(places := np.column_stack([columns[axis] for axis in axes]))
    if not (spacing := tree.query(places, 2)[0][:, 1].min()):
        raise InputError("has two rows for one place; an element has one row, with both its delays")
    distances, rows = tree.query(points)
    if distances.max() > _SAME_PLACE * spacing:
        place = zip(axes, points.reshape(-1, len(axes))[distances.argmax()], strict=True)
        raise InputError(
            f"has no row for the {side} at {', '.join(f'{a} = {v:.6g}' for a, v in place)} m; "
            'add it, or name the unit of the positions, as in "x (mm)"'
        )
    return delays[rows]
