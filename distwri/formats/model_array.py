"""One array of a model, read from a file of any format and put in the order (z, y, x)."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.formats.files import PathLike, reading
from distwri.formats.format import ModelHints
from distwri.formats.kinds import text
from distwri.formats.labelled import Axis, Labelled
from distwri.formats.model_table import ModelTable, grid_order
from distwri.formats.profile_file import Profile, profile_in_text, profile_of_pairs
from distwri.formats.registry import model_format
from distwri.formats.remote import is_url
from distwri.formats.table import read_title
from distwri.job.model import MOST_NODES
from distwri.physics.grid import AXIS_NAMES

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Gridded:
    location: PathLike
    values: Array
    stored_shape: tuple[int, ...]  # in the file's own order
    spacing: Reals  # by the file's header; NaN where it has none
    origin: Reals  # likewise


def read_array(
    location: PathLike, table: ModelTable, quantity: str, variable: str | None
) -> Gridded | Profile:
    """`quantity` is what the array is for, by which an array or a column is chosen."""
    with reading(location) as path:
        if is_url(location):
            raise InputError("only surveys and run stores can be at a URL; download the model")
        shape = table.file_shape or table.shape
        hints = ModelHints(shape, variable, table.dtype, table.axes, quantity)
        kind = model_format(path, hints)
        if kind is text.FORMAT and (profile := profile_in_text(path, quantity, variable)):
            return profile
        assert kind.read_model is not None
        found = kind.read_model(path, hints)
        if not isinstance(found, Labelled):
            found = Labelled(found, (Axis(),) * found.ndim)
        values = found.values.squeeze()  # a column of text is a 1-D model
        axes = [a for a, count in zip(found.axes, found.values.shape, strict=True) if count != 1]
        if values.size > MOST_NODES:
            raise InputError(f"has shape {values.shape}, past the limit of {MOST_NODES:,} nodes")
        if values.shape[1:] == (2,):  # too narrow for a grid
            if kind is text.FORMAT and variable:
                raise InputError(f"has no header row with the columns depth and {variable}")
            title = read_title(path) if kind is text.FORMAT else ""
            return profile_of_pairs(path, values, quantity, title)
        order = _order(values.shape, axes, table, kind.depth_fastest, location)
        return _ascending(location, values, axes, order)


def _order(
    shape: tuple[int, ...],
    axes: list[Axis],
    table: ModelTable,
    depth_fastest: bool,
    location: PathLike,
) -> list[int]:
    """The file's axes in the grid's order: by the job, the file's names, or its format's custom."""
    order, names = list(range(len(shape))), [axis.name for axis in axes]
    if len(shape) < 2:
        return order
    if set(names) == set(AXIS_NAMES.get(len(shape), ())):
        order = [names.index(name) for name in AXIS_NAMES[len(shape)]]
    elif names.count("z") == 1:
        order.insert(0, order.pop(names.index("z")))
    elif depth_fastest:
        order.insert(0, order.pop())
    if table.axes is None:
        return order
    given = grid_order(table, shape)
    if "z" in names and given != order:
        log.warning(
            "%s names its axes (%s), but the job's `axes` are followed; remove them to follow it",
            location,
            ", ".join(name or "?" for name in names),
        )
    return given


def _ascending(location: PathLike, values: Array, axes: list[Axis], order: list[int]) -> Gridded:
    origin = [axis.first for axis in axes]
    for index, axis in enumerate(axes):
        if axis.step < 0:
            log.info("%s is stored against the %s axis, and is turned round", location, axis.name)
            values = np.flip(values, index)
            origin[index] += axis.step * (values.shape[index] - 1)
    spacing = [abs(axis.step) if 0 < abs(axis.step) < math.inf else math.nan for axis in axes]
    return Gridded(
        location,
        values.transpose(order),
        values.shape,
        np.array(spacing)[order],
        np.array(origin)[order],
    )
