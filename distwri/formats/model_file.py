"""The model that a job file's [model] table describes."""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distwri.arrays import Array, Reals, real_array
from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.horizon_file import below_horizon
from distwri.formats.model_array import SPEEDS_IN_UNITS, Gridded, read_array
from distwri.formats.model_grid import (
    compare_header,
    frame_for,
    grids_for,
    has_spacing,
    header_grid,
    moved,
    stated_grid,
)
from distwri.formats.model_table import ModelTable, quantity_of, require_consistent
from distwri.formats.profile_file import Profile
from distwri.formats.regridding import Site, interpolated, nearest, resampled, spread
from distwri.formats.surface_file import read_surface
from distwri.formats.units import TO_METRES_PER_SECOND, degrees_in, to_speeds
from distwri.formats.wells.reading import WellFiles
from distwri.job.frame import Frame, Line
from distwri.job.job import OTHER_BOUNDS, given_keys, takes_anisotropy
from distwri.job.model import ANISOTROPY, WELLS, Model
from distwri.job.settings import Physics, is_elastic
from distwri.physics.grid import Grid
from distwri.physics.surface import Surface
from distwri.wording import listed

log = logging.getLogger(__name__)

_SLOWEST_UNSTATED = 20.0  # m/s; a model that is slower everywhere must state its units
_SPEEDS = (*SPEEDS_IN_UNITS, "lowest", "highest")
_FRACTIONS = {"%": 0.01, "percent": 0.01, "pct": 0.01}
_USUAL_RATIO = 3**0.5  # of Vp to Vs, in rock


def read_model(
    table: ModelTable,
    locate: Callable[[str], PathLike],
    physics: Physics,
    stations: Callable[[], Reals],
    line: Callable[[], Line | None] = lambda: None,
) -> tuple[Model, Frame | None]:
    """Build the model, and the frame of a turned one.

    `locate` turns a name in the job file into a path, and `stations` gives the survey's on the map.
    `line` gives that of a 2-D survey, and is asked only for a well that has a northing.
    """
    require_consistent(table, physics)
    quantity, start = quantity_of(physics), None
    if table.file is not None:
        start = read_array(locate(table.file), table, quantity, table.variable)
        start = replace(start, values=_speeds_of(start, table.file, table, quantity))
        if isinstance(start, Gridded) and _is_column(start, table.shape or ()):
            start = _column_as_profile(
                start, stated_grid(table), table.file_spacing, table.file_origin
            )
    grid, own = (
        grids_for(table, start) if isinstance(start, Gridded) else (stated_grid(table), None)
    )
    if (frame := frame_for(table, grid, stations)) is not None:
        shift = np.array([0, frame.y - grid.origin[1], frame.x - grid.origin[2]])
        grid, own = moved(grid, shift), None if own is None else moved(own, shift)
    known: dict[str, Any] = {key: getattr(table, key) for key in ("fixed_above", *OTHER_BOUNDS)}
    if table.surface is not None:
        known["surface"] = read_surface(locate(table.surface), grid, table.surface_columns, frame)
    site = Site(grid, None if table.surface is None else Surface(known["surface"]))
    files = _Files(table, locate, site, own)
    for name in ("mask", "density", "quality"):
        given = getattr(table, name)
        is_rule = name == "density" and str(given).strip().lower() == "gardner"
        known[name] = files.read(given, name) if isinstance(given, str) and not is_rule else given
    if isinstance(table.fixed_above, str):
        horizon = locate(known.pop("fixed_above"))
        known["mask"] = below_horizon(horizon, grid, table.surface_columns, frame, known["mask"])
    known |= _bounds(table, files)
    if table.shear is None and is_elastic(physics) and _run_holds(table, locate, "shear_velocity"):
        log.info("Vs starts from that of %s too; `shear` gives another", table.file)
        known["shear"] = files.read(f"{table.file}:shear_velocity", "shear")
    elif table.shear is not None:
        known["shear"] = files.number_or_file(table.shear, "shear")
    known |= _anisotropy(table, files, physics)
    known["reference"] = files.number_or_file(
        table.reference, "reference" if quantity == "velocity" else quantity
    )
    if isinstance(start, Gridded) and own is None:
        values = start.values
    elif start is not None:
        values = files.placed(start, quantity)
    elif (uniform := getattr(table, quantity)) is not None:
        depths = site.depths(from_ground=table.depth_from != "datum")
        values = _in_units(np.array([uniform]), table, quantity) + (table.gradient or 0) * depths
    else:
        bounds: Any = known.get("node_bounds", table.bounds)
        values = _above_shear(_between(bounds, table, grid), bounds[1], known, site)
    model = Model(values, grid.spacing, grid.origin, **known)
    logs = WellFiles(locate, model, frame, table.depth_from, line)
    wells: dict[str, Any] = {
        key: logs.read(getattr(table, key)) for key in given_keys(table, WELLS)
    }
    return replace(model, **wells) if wells else model, frame


@dataclass(frozen=True, eq=False)
class _Files:
    """Puts the files that the table names on the job's grid."""

    table: ModelTable
    locate: Callable[[str], PathLike]
    site: Site
    start_grid: Grid | None  # that of the start's file, if it is not the job's

    def number_or_file(self, given: float | str | None, quantity: str) -> Array | float | None:
        if isinstance(given, str):
            return self.read(given, quantity)
        return None if given is None else _in_units(np.array([given]), self.table, quantity).item()

    def read(self, name: str, quantity: str) -> Array:
        file, *inner = re.split(r":(?=\w[\w/]*$)", name)  # "file.mat:rho" names an array inside
        found = read_array(self.locate(file), self.table, quantity, inner[0] if inner else None)
        if quantity in _SPEEDS:
            found = replace(found, values=_speeds_of(found, name, self.table, quantity))
        elif quantity in ANISOTROPY:
            size = (
                degrees_in(found.unit)
                if quantity == "tilt"
                else _FRACTIONS.get(found.unit.lower(), 1.0)
            )
            found = replace(found, values=size * real_array(found.values, name))
        return self.placed(found, quantity)

    def placed(self, array: Gridded | Profile, quantity: str) -> Array:
        grid = self.site.grid
        if isinstance(array, Profile):
            on_land = array.measure == "depth" and self.site.surface is not None
            given = self.table.depth_from
            from_ground = on_land if given is None else given == "ground"
            return spread(array, self.site, from_ground, is_signed=quantity in ANISOTROPY)
        shape = array.values.shape
        if self.start_grid is not None and shape == self.start_grid.shape:
            own = self.start_grid
        elif shape == grid.shape:
            compare_header(array, grid)
            return array.values
        elif _is_column(array, grid.shape) and quantity != "mask":
            return self.placed(_column_as_profile(array, grid), quantity)
        elif len(shape) == len(grid.shape) and has_spacing(array):
            own = header_grid(array)
        else:
            raise InputError(
                f"{array.location}: has shape {shape}, but the model {grid.shape}; give it on the "
                "model's grid"
            )
        if quantity == "mask":
            return nearest(array.location, array.values, own, self.site)
        regrid = interpolated if quantity in ANISOTROPY else resampled
        return regrid(array.location, real_array(array.values, quantity), own, self.site)


def _run_holds(table: ModelTable, locate: Callable[[str], PathLike], name: str) -> bool:
    """Whether the start is a run with such an array."""
    return table.file is not None and Path(locate(table.file), name).is_dir()


def _anisotropy(table: ModelTable, files: _Files, physics: Physics) -> dict[str, Any]:
    """A velocity along the axis means nothing without it, so a run as the start brings its own."""
    known = {key: getattr(table, key) for key in ANISOTROPY}
    held = [key for key in known if known[key] is None and _run_holds(table, files.locate, key)]
    if held and takes_anisotropy(physics):
        log.info("%s taken from %s too", listed(f"`{key}`" for key in held), table.file)
        known |= {key: f"{table.file}:{key}" for key in held}
    elif held:
        log.warning("%s is anisotropic, but this [physics] takes only its velocity", table.file)
    return {key: files.number_or_file(given, key) for key, given in known.items()}


def _is_column(array: Gridded, model_shape: tuple[int, ...]) -> bool:
    """Whether the array is 1-D, in a model of more dimensions."""
    return array.values.ndim == 1 and len(model_shape) > 1


def _column_as_profile(column: Gridded, grid: Grid, step: Any = None, top: Any = None) -> Profile:
    """Values at even depths: those of the grid's rows, unless a header or the job has others."""
    values = real_array(column.values, str(column.location))
    if step is None and has_spacing(column):
        step, top = column.spacing, top or np.nan_to_num(column.origin)
    if step is None and len(values) != grid.shape[0]:
        raise InputError(
            f"{column.location}: has shape {values.shape}, but the model has {grid.shape[0]} rows; "
            "for a profile, give a value for each row, or two columns of depth and value"
        )
    own = Grid(values.shape, step or grid.spacing[0], grid.origin[0] if top is None else top)
    return Profile(Path(column.location), own.coordinates()["z"], values, "z")


def _bounds(table: ModelTable, files: _Files) -> dict[str, Any]:
    if table.bounds is None or not any(isinstance(end, str) for end in table.bounds):
        return {"bounds": table.bounds}
    lowest, highest = (
        real_array(files.read(end, name), end)
        if isinstance(end, str)
        else np.full(files.site.grid.shape, end)
        for name, end in zip(("lowest", "highest"), table.bounds, strict=True)
    )
    if np.array_equal(lowest, highest, equal_nan=True):
        raise InputError('the two `bounds` are the same; "file.npz:low" names an array in a file')
    return {"node_bounds": np.array([lowest, highest])}


def _between(bounds: Any, table: ModelTable, grid: Grid) -> Reals:
    """A start from the bounds alone: their geometric mean, which is off by the least factor."""
    with np.errstate(invalid="ignore"):  # the model refuses such bounds
        mean = np.sqrt(bounds[0]) * np.sqrt(bounds[1])
    of_nothing_else = table.units is not None and table.shear is None and table.reference is None
    if table.units != "m/s" and (of_nothing_else or np.all(mean < _SLOWEST_UNSTATED)):
        raise InputError('`bounds` are in m/s; if such slow ones are meant, add units = "m/s"')
    return np.broadcast_to(mean, grid.shape)


def _above_shear(placeholder: Reals, highest: Any, known: dict[str, Any], site: Site) -> Reals:
    """Lift a start that only the bounds gave, so that the shear velocity has room under it."""
    if "shear" in known:
        shear = np.broadcast_to(known["shear"], site.grid.shape)
        fastest = shear.max(where=site.ground() & np.isfinite(shear), initial=0)
    else:
        fastest = (known["shear_bounds"] or [0])[0]
    return np.maximum(placeholder, np.minimum(_USUAL_RATIO * fastest, highest))


def _speeds_of(array: Gridded | Profile, name: str, table: ModelTable, quantity: str) -> Reals:
    """In m/s: by the job's `units`, which are not for bounds, or else by the file's own."""
    values = real_array(array.values, name)
    usable = np.isfinite(values) & (values > 0)
    if quantity not in _SPEEDS or not array.unit or not usable.any():
        return _in_units(values, table, quantity)
    given = table.units if quantity in SPEEDS_IN_UNITS else None
    convert, finding = to_speeds(array.unit), f"{name} gives its values in {array.unit[:40]!r}"
    if given is not None:
        if convert is None or not math.isclose(convert(2.0), TO_METRES_PER_SECOND[given](2.0)):
            log.warning('%s, but the job\'s units = "%s" are used', finding, given)
    elif convert is None:
        raise InputError(f"{finding}, which is no speed; correct the file, or set `units`")
    elif convert(1.0) == 1e3 and convert(2.0) == 2e3 and _is_rock_in_metres(values[usable]):
        log.warning("%s, but they can only be m/s; `units` says otherwise", finding)
    elif convert(2.0) != 2:
        log.info("%s, which become m/s", finding)
        with np.errstate(all="ignore"):
            values[usable] = convert(values[usable])
        return values
    return _in_units(values, table, quantity)


def _is_rock_in_metres(values: Reals) -> bool:
    """In km/s these would be too fast for sound, and too slow for radar."""
    return bool(values.min() > _SLOWEST_UNSTATED and values.max() < 1e3 * _SLOWEST_UNSTATED)


def _in_units(values: Reals, table: ModelTable, quantity: str) -> Reals:
    """Turn the values into m/s, in place."""
    if quantity not in SPEEDS_IN_UNITS:
        return values
    usable = np.isfinite(values) & (values > 0)  # the rest is reported as it stands in the file
    sound = usable.all() or table.surface is not None  # air may be blank
    if table.units is None and sound and 0 < values[usable].max(initial=0) < _SLOWEST_UNSTATED:
        slowest, fastest = values[usable].min(), values[usable].max()
        whose = "" if quantity == "velocity" else f" of `{quantity}`"
        scope = {"shear": ", for Vp and Vs alike", "reference": ", for the start too"}.get(
            quantity, ""
        )
        raise InputError(
            f"the values{whose} run from {slowest:g} to {fastest:g}, too slow for m/s; "
            f'add units = "{_likely_units(fastest)}"{scope} (or "m/s" if they are meant)'
        )
    values[usable] = TO_METRES_PER_SECOND[table.units or "m/s"](values[usable])
    return values


def _likely_units(largest: float) -> str:
    """Guess the units of a model that is too slow for m/s."""
    if largest > 1:  # as a squared slowness in s²/km², it would be slower than 1 km/s
        return "km/s"
    return "s2/km2" if largest > 1e-4 else "s2/m2"  # 1e-4 s²/m² is as slow as 100 m/s
