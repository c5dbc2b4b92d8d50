"""A log's readings as velocities, and the signs that they are in other units."""

import logging

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.table import Table
from distwri.formats.units import FOOT, size_of, to_speeds
from distwri.formats.wells.curves import DEPTHS, SLOWNESSES
from distwri.job.model import Model, readings_inside
from distwri.job.well import Well

log = logging.getLogger(__name__)

_SUSPECT, _ABSURD = 2.5, 8.0  # factors between a log and the start; a metre is 3.3 feet
_USUAL_UNITS = "m/s", "km/s", "ft/s", "us/ft", "us/m"


def speeds_of(table: Table, curve: str, unit: str, well: str) -> Reals:
    """In m/s, with NaN for each reading that cannot be one."""
    in_feet = any(size_of(table.units.get(name, ""), "length") == FOOT for name in DEPTHS)
    if not unit and (in_feet or curve in SLOWNESSES):
        usual = ("us/ft", "us/m") if curve in SLOWNESSES else ("ft/s", "m/s")
        raise InputError(
            f"gives no unit for {curve}, such as {usual[1]}; {_advice(curve, usual[0])}"
        )
    if (convert := to_speeds(unit or "m/s")) is None:
        raise InputError(
            f"{curve} has the units {unit[:40]!r}, which are no speed or slowness; "
            f"{_advice(curve, 'us/ft' if curve in SLOWNESSES else 'm/s')}"
        )
    readings = table.columns[curve]
    with np.errstate(all="ignore"):
        speeds = convert(readings)
        sound = (readings > 0) & np.isfinite(1 / speeds + speeds)
    if (wrong := ~sound & ~np.isnan(readings)).any():
        log.warning(
            "the well %r has %s = %g, which is no reading; all %d such rows are taken as gaps",
            *(well, curve, readings[wrong][0], wrong.sum()),
        )
    return np.where(sound, speeds, np.nan)


def check_against_start(well: Well, model: Model, curve: str, unit: str) -> None:
    """A stated unit is believed for longer. A log within the job's bounds is always believed."""
    inside = readings_inside(model, well)
    nodes = model.grid.in_cells(well.positions[inside]).round().astype(int)
    logged, start = np.median(well.velocity[inside]), np.median(model.values[tuple(nodes.T)])
    factor = np.exp(abs(np.log(logged) - np.log(start)))
    if factor < _SUSPECT or (model.bounds and model.bounds[0] <= logged <= model.bounds[1]):
        return
    finding = f"the well {well.name!r} has about {logged:.4g} m/s where the start has {start:.4g}"
    if unit and factor < _ABSURD:
        log.warning("%s; is its %s really in %s?", finding, curve, unit[:40])
    elif unit:
        raise InputError(f"{finding}, so its {curve} cannot be in {unit[:40]!r}; correct the unit")
    else:
        misses = {each: abs(np.log(_in(each, logged) / start)) for each in _USUAL_UNITS}
        likely = min(misses, key=misses.__getitem__)
        raise InputError(f"{finding}; if its {curve} is in {likely}, {_advice(curve, likely)}")


def _in(unit: str, reading: float) -> float:
    convert = to_speeds(unit)
    assert convert is not None
    return convert(reading)


def _advice(curve: str, unit: str) -> str:
    return f'head the column "{curve} ({unit})", or write {{file = "...", units = "{unit}"}}'
