"""One array of a model, read from a file of any format and put in the order (z, y, x)."""

import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path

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
from distwri.formats.sizes import zeros_at_the_end
from distwri.formats.table import read_title
from distwri.formats.units import FOOT, advice_on, size_of
from distwri.job.model import MOST_NODES
from distwri.physics.grid import AXIS_NAMES

log = logging.getLogger(__name__)

SPEEDS_IN_UNITS = "velocity", "shear", "reference"  # those of the job's `units`
_FEWEST_ZEROS = 16  # bytes, and so more than one value


@dataclass(frozen=True, eq=False)
class Gridded:
    location: PathLike
    values: Array
    stored_shape: tuple[int, ...]  # in the file's own order
    spacing: Reals  # by the file's header; NaN where it has none
    origin: Reals  # likewise
    unit: str = ""  # of the values, if the file states one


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
        needs_unit = quantity in SPEEDS_IN_UNITS and table.units is None
        if kind is text.FORMAT and (
            profile := profile_in_text(path, quantity, variable, needs_unit)
        ):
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
            return replace(profile_of_pairs(path, values, quantity, title), unit=found.unit)
        _require_lengths(axes, table, location)
        _require_no_blank_end(path, values, table, quantity)
        order = _order(values.shape, axes, table, kind.depth_fastest, location)
        unit = found.unit or (_implied_unit(location, axes) if needs_unit else "")
        return replace(_ascending(location, values, axes, order), unit=unit)


def _require_lengths(axes: list[Axis], table: ModelTable, location: PathLike) -> None:
    """A job that gives the file's spacing itself overrules the header."""
    for axis in axes:
        if size_of(axis.unit, "length") is None:
            finding = f"has an axis in {axis.unit[:40]!r}, which is no length"
            if table.spacing is not None or table.file_spacing is not None:
                log.warning("%s %s; the job's spacing is used", location, finding)
                return
            raise InputError(
                f"{finding}; {advice_on(axis.unit, 'length')}, or give `spacing` if the header "
                "is wrong"
            )


def _require_no_blank_end(path: Path, values: Array, table: ModelTable, quantity: str) -> None:
    """Only air may be zero in these, so name the likely cause."""
    if quantity not in ("velocity", "density") or table.surface is not None or not path.is_file():
        return
    zeros = zeros_at_the_end(path)
    if values.size and values.flat[-1] == 0 and _FEWEST_ZEROS <= zeros < path.stat().st_size:
        raise InputError(
            f"its last {zeros:,} bytes are zeros, as when a copy breaks off, and a {quantity} must "
            "be positive; copy it again"
        )


def _implied_unit(location: PathLike, axes: list[Axis]) -> str:
    if not any(size_of(axis.unit, "length") == FOOT for axis in axes):
        return ""
    log.warning(
        "%s has its lengths in feet, so its velocities are taken as ft/s; `units` says otherwise",
        location,
    )
    return "ft/s"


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
