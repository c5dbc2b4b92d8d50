"""Signs that a file's numbers are in other units than it says."""

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.job.model import Model
from distwri.job.survey import Survey

_FEWEST_SAMPLES = 10  # in the time that the slowest wave takes across the model
_MOST_CROSSINGS = 100  # in the length of a record
_FAR_AWAY = 100  # times their extent, by which stations in degrees lie from (0, 0)
_USUAL_SAMPLES = 1000  # for a crossing; the smaller units are a thousand times apart
_SMALLER_UNITS = {
    1e-3: "nanoseconds for SEG-Y's microseconds, or milliseconds for seconds",
    1e-6: "picoseconds for SEG-Y's microseconds, as radars have them, or microseconds for seconds",
    1e-9: "nanoseconds for seconds",
    1e-12: "picoseconds for seconds",
}


def look_like_degrees(places: Reals) -> bool:
    """Whether (N, 2) places of (y, x), or (N, 1) of x, are latitudes and longitudes."""
    extent, sizes = np.ptp(places, axis=0).max(), np.sort(abs(places).max(axis=0))
    fit_the_globe = sizes[-1] <= 360 and (len(sizes) == 1 or 0 < sizes[0] <= 90)
    return bool(fit_the_globe and 0 < extent < min(1, sizes[-1] / _FAR_AWAY))


def require_plausible_units(survey: Survey, model: Model) -> None:
    """For waves: refuse stations or samples that cannot be in metres and seconds."""
    grid, stations = model.grid, survey.stations
    if stations.shape[1] > 1 and look_like_degrees(stations[:, 1:]):
        extents = np.ptp(stations, axis=0) / grid.spacing
        if extents.max() < 1 and len(np.unique(stations[:, -1])) > 2:
            raise InputError(
                "all the stations lie within one cell, and their positions look like degrees; "
                "project them to metres on a map, such as UTM"
            )
    if survey.records is None:
        return
    slowest = model.bounds[0] if model.bounds else np.nanmin(model.values[model.values > 0])
    crossing = np.linalg.norm(np.multiply(grid.shape, grid.spacing)) / slowest
    interval, samples = survey.records.sample_interval, survey.records.shape[2]
    if crossing < interval * min(_FEWEST_SAMPLES, samples / _MOST_CROSSINGS):
        wanted = np.log(crossing / _USUAL_SAMPLES / interval)
        factor = min(_SMALLER_UNITS, key=lambda each: abs(np.log(each) - wanted))
        raise InputError(
            f"the records' samples are {interval:.4g} s apart, but the slowest wave crosses the "
            f"whole model in {crossing:.2g} s. If the files have {_SMALLER_UNITS[factor]}, set "
            f"sample_interval = {factor * interval:.6g} under [survey], and check `delay`. "
            "Otherwise correct the model's `spacing` or velocities"
        )
