"""The keys of the job file's [model] table, and which of them go together."""

import math
from typing import Annotated, Literal

from pydantic import Field

from distwri.catalogue import MEDIA
from distwri.errors import InputError
from distwri.formats.wells.entry import WellEntries
from distwri.job.job import require_elastic_for_shear, require_physics_for_rock
from distwri.job.model import MOST_NODES
from distwri.job.settings import Count, Number, Physics, Positive, Several, Table, Word
from distwri.physics.grid import AXIS_NAMES

_NumberOrFile = Annotated[Positive | str, Field(union_mode="left_to_right")]
_SignedOrFile = Annotated[Number | str, Field(union_mode="left_to_right")]
_NEEDS = {
    "file_spacing": "file",
    "file_origin": "file",
    "file_shape": "file",
}


class ModelTable(Table):
    file: str | None = None
    velocity: Positive | None = None
    diffusivity: Positive | None = None
    gradient: Number | None = None  # m/s for each metre of depth
    depth_from: Word[Literal["ground", "datum"]] | None = None
    shape: Several[Count] | None = None
    spacing: Positive | Several[Positive] | None = None
    origin: Several[Number] | None = None
    azimuth: Annotated[Number | Word[Literal["auto"]], Field(union_mode="left_to_right")] | None = (
        None
    )
    file_shape: Several[Count] | None = None
    file_spacing: Positive | Several[Positive] | None = None
    file_origin: Several[Number] | None = None
    units: Word[Literal["m/s", "km/s", "ft/s", "mm/us", "s2/km2", "s2/m2"]] | None = None
    axes: Several[Word[Literal["z", "y", "x"]]] | None = None
    bounds: Several[_NumberOrFile] | None = None
    fixed_above: _SignedOrFile | None = None
    mask: str | None = None
    density: Positive | str | None = None
    quality: Positive | str | None = None
    quality_bounds: Several[Positive] | None = None
    density_bounds: Several[Positive] | None = None
    shear: Positive | str | None = None
    shear_bounds: Several[Positive] | None = None  # m/s
    epsilon: _SignedOrFile | None = None
    delta: _SignedOrFile | None = None
    tilt: _SignedOrFile | None = None  # degrees
    reference: Positive | str | None = None
    wells: WellEntries | None = None
    blind_wells: WellEntries | None = None
    surface: str | None = None
    surface_columns: Several[Word[str]] | None = None
    variable: str | None = None
    dtype: Literal["<f4", ">f4", "<f8", ">f8"] = "<f4"


def quantity_of(physics: Physics) -> str:
    """What the model's values are, and the key of a uniform one."""
    return MEDIA[physics.equation].quantity


def has_only_bounds(table: ModelTable) -> bool:
    return table.file is None and table.velocity is None and table.diffusivity is None


def require_consistent(table: ModelTable, physics: Physics) -> None:
    uniform = quantity_of(physics)
    foreign = ["diffusivity"] if uniform == "velocity" else ["velocity", "units"]
    if wrong := table.model_fields_set.intersection(foreign):
        raise InputError(f"`{wrong.pop()}` does not go with the `equation` under [physics]")
    require_elastic_for_shear(table, physics)
    require_physics_for_rock(table, physics)
    for key, needed in {**_NEEDS, "gradient": uniform}.items():
        if getattr(table, key) is not None and getattr(table, needed) is None:
            raise InputError(f"`{key}` needs `{needed}`")
    if table.surface_columns and table.surface is None and not isinstance(table.fixed_above, str):
        raise InputError("`surface_columns` needs `surface`, or a file as `fixed_above`")
    if table.shape is not None:
        require_few_nodes(table.shape)
    if table.bounds is not None and len(table.bounds) != 2:
        raise InputError(f"bounds must be [lowest, highest], not {list(table.bounds)}")
    if table.file is not None:
        complete = getattr(table, uniform) is None
    elif has_only_bounds(table):
        complete = uniform == "velocity" and None not in (table.shape, table.bounds)
    else:
        complete = table.shape is not None
    if not complete:
        third = "; or for first arrivals `bounds` and `shape`" if uniform == "velocity" else ""
        raise InputError(f"needs either `file`, or `{uniform}` and `shape`{third}")
    if has_only_bounds(table) and (table.mask is not None or table.fixed_above is not None):
        raise InputError("fixed nodes keep their start, so they need `velocity` or `file`")


def require_few_nodes(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_NODES:
        raise InputError(f"shape = {list(shape)} is past the limit of {MOST_NODES:,} nodes")


def grid_order(table: ModelTable, shape: tuple[int, ...]) -> list[int]:
    """The places of z, y and x in a shape that follows the job's `axes`."""
    if table.axes is None:
        return list(range(len(shape)))
    names = AXIS_NAMES.get(len(shape), ())
    if sorted(table.axes) != sorted(names):
        raise InputError(f"axes = {list(table.axes)} does not fit the shape {shape}")
    given: tuple[str, ...] = table.axes
    return [given.index(name) for name in names]
