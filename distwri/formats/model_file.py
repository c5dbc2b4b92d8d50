"""The job file's [model] table, and the files that it names."""

import math
import re
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from distwri.arrays import Array, Reals, real_array
from distwri.errors import InputError
from distwri.formats.files import PathLike, reading
from distwri.formats.format import ModelHints
from distwri.formats.registry import model_format
from distwri.formats.remote import is_url
from distwri.formats.surface_file import read_surface
from distwri.job.model import MOST_NODES, Model
from distwri.job.settings import Count, Number, Physics, Positive, Several, Table, Word
from distwri.physics.grid import AXIS_NAMES, Grid

_TO_METRES_PER_SECOND: dict[str, Callable[[Reals], Reals]] = {
    "m/s": lambda values: values,
    "km/s": lambda values: 1e3 * values,
    "s2/km2": lambda values: 1e3 / np.sqrt(values),
    "s2/m2": lambda values: 1 / np.sqrt(values),
}
_SLOWEST_UNSTATED = 20.0  # m/s; a model that is slower everywhere must state its units


class ModelTable(Table):
    file: str | None = None
    velocity: Positive | None = None
    diffusivity: Positive | None = None
    shape: Several[Count] | None = None
    spacing: Positive | Several[Positive]
    origin: Several[Number] | None = None
    units: Word[Literal["m/s", "km/s", "s2/km2", "s2/m2"]] | None = None
    axes: Several[Word[Literal["z", "y", "x"]]] | None = None
    bounds: Several[Positive] | None = None
    fixed_above: Number | None = None
    mask: str | None = None
    density: Positive | str | None = None
    quality: Positive | str | None = None
    surface: str | None = None
    surface_columns: Several[Word[str]] | None = None
    variable: str | None = None
    dtype: Literal["<f4", ">f4", "<f8", ">f8"] = "<f4"


def read_model(table: ModelTable, locate: Callable[[str], PathLike], physics: Physics) -> Model:
    """Build the model. `locate` turns a name in the job file into a path."""
    waves = physics.equation == "helmholtz"
    uniform = "velocity" if waves else "diffusivity"
    foreign = ["diffusivity"] if waves else ["velocity", "units"]
    if wrong := table.model_fields_set.intersection(foreign):
        raise InputError(f"`{wrong.pop()}` does not go with the `equation` under [physics]")
    if table.shape is not None and math.prod(table.shape) > MOST_NODES:
        raise InputError(f"shape = {list(table.shape)} is past the limit of {MOST_NODES:,} nodes")
    value = getattr(table, uniform)
    if table.file is not None and value is None:
        values = real_array(_read_grid(locate(table.file), table, table.variable), table.file)
    elif table.file is None and value is not None and table.shape is not None:
        values = _in_grid_order(np.full(table.shape, value), table)
    else:
        raise InputError(f"needs either `file`, or `{uniform}` and `shape`")
    if waves:
        _convert_to_velocity(values, table)
    known: dict[str, Any] = {name: getattr(table, name) for name in ("mask", "density", "quality")}
    for name, given in known.items():
        if name == "density" and str(given).strip().lower() == "gardner":
            continue
        if isinstance(given, str):  # "file.mat:rho" names an array inside a file
            file, *inner = re.split(r":(?=\w[\w/]*$)", given)
            known[name] = _read_grid(locate(file), table, inner[0] if inner else None)
    if table.surface is not None:
        grid = Grid(values.shape, table.spacing, table.origin)
        known["surface"] = read_surface(locate(table.surface), grid, table.surface_columns)
    return Model(
        values, table.spacing, table.origin, table.bounds, fixed_above=table.fixed_above, **known
    )


def _convert_to_velocity(values: Reals, table: ModelTable) -> None:
    usable = np.isfinite(values) & (values > 0)  # the rest is reported as it stands in the file
    if table.units is None and usable.all() and 0 < values.max(initial=0) < _SLOWEST_UNSTATED:
        raise InputError(
            f"the values run from {values.min():g} to {values.max():g}, too slow for m/s; "
            f'add units = "{_likely_units(values.max())}" (or "m/s" if they are meant)'
        )
    values[usable] = _TO_METRES_PER_SECOND[table.units or "m/s"](values[usable])


def _likely_units(largest: float) -> str:
    """Guess the units of a model that is too slow for m/s."""
    if largest > 1:  # as a squared slowness in s²/km², it would be slower than 1 km/s
        return "km/s"
    return "s2/km2" if largest > 1e-4 else "s2/m2"  # 1e-4 s²/m² is as slow as 100 m/s


def _read_grid(location: PathLike, table: ModelTable, variable: str | None) -> Array:
    with reading(location) as path:
        if is_url(location):
            raise InputError("only surveys and run stores can be at a URL; download the model")
        hints = ModelHints(table.shape, variable, table.dtype)
        kind = model_format(path, hints)
        assert kind.read_model is not None
        values = kind.read_model(path, hints).squeeze()  # a column of text is a 1-D model
        if values.size > MOST_NODES:
            raise InputError(f"has shape {values.shape}, past the limit of {MOST_NODES:,} nodes")
        if table.shape is not None and values.shape != table.shape:
            raise InputError(
                f"has shape {values.shape}, but shape = {list(table.shape)} would need "
                f"{table.shape}; reshape the file, or correct `shape` and `axes`"
            )
        if table.axes is None and kind.depth_fastest and values.ndim:
            return np.moveaxis(values, -1, 0)
        return _in_grid_order(values, table)


def _in_grid_order(values: Array, table: ModelTable) -> Array:
    if table.axes is None:
        return values
    names = AXIS_NAMES.get(values.ndim, ())
    if sorted(table.axes) != sorted(names):
        raise InputError(f"axes = {list(table.axes)} does not fit the shape {values.shape}")
    given: tuple[str, ...] = table.axes
    return values.transpose([given.index(name) for name in names])
