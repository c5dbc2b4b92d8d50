"""Apply a geometry table to a file of arrays, whose shots and channels count from 1."""

from pathlib import Path
from typing import Any

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.options import ReadingOptions
from distwri.formats.shots.placement import placed
from distwri.formats.shots.trace_file import Headers, Sensor
from distwri.formats.shots.trace_list import TraceList
from distwri.job.limits import require_room_for_traces
from distwri.job.survey_names import POSITION_NAMES
from distwri.physics.grid import AXIS_NAMES
from distwri.physics.surface import Surface


def with_tabled_positions(
    arrays: dict[str, Any],
    path: Path,
    options: ReadingOptions,
    dimensions: int,
    surface: Surface | None,
) -> dict[str, Any]:
    spectra_shape = np.shape(arrays.get("data", ()))
    shape = arrays["traces"].shape[:2] if "traces" in arrays else spectra_shape[1:]
    if len(shape) != 2 or not min(shape):
        raise InputError("`geometry` needs `traces` or `data`")
    require_room_for_traces(shape[0] * shape[1])
    shots, channels = 1 + np.indices(shape).reshape(2, -1)
    signs = [-1 if options.flip_elevations else 1, 1, 1]
    sources, receivers = (signs * _own(arrays, side, shape) for side in ("source", "receiver"))
    count = len(shots)
    headers = Headers(  # only the labels and the positions matter here
        shots=shots,
        numbers=channels,
        sources=sources,
        receivers=receivers,
        delays=np.zeros(count),
        interval=1.0,
        dead=np.zeros(count, bool),
        auxiliary=np.zeros(count, bool),
        sensors=np.full(count, Sensor.UNSTATED),
    )
    traces, line = placed(TraceList.of([headers]), [path], options, dimensions, surface)
    sources, receivers = (ends.reshape(*shape, -1) for ends in (traces.sources, traces.receivers))
    if (moves := (sources != sources[:, :1]).any(axis=(1, 2))).any():
        raise InputError(f"`geometry` gives shot {np.argmax(moves) + 1} several source positions")
    fixed = (receivers == receivers[0]).all()
    result = {name: array for name, array in arrays.items() if name not in POSITION_NAMES}
    for index, axis in enumerate(AXIS_NAMES[sources.shape[-1]]):
        result[f"source_{axis}"] = sources[:, 0, index]
        result[f"receiver_{axis}"] = receivers[0, :, index] if fixed else receivers[..., index]
    if line is not None:
        result["map_line"] = line
    elif dimensions != 2:
        result.pop("map_line", None)
    return result


def _own(arrays: dict[str, Any], side: str, shape: tuple[int, ...]) -> Reals:
    """(traces, 3): the positions that the file has itself. An x that it lacks is NaN."""
    columns = []
    for axis in "zyx":
        name = f"{side}_{axis}"
        try:
            values = np.asarray(arrays.get(name, np.nan if axis == "x" else 0.0), float)
            values = values.reshape(-1, 1) if side == "source" else values
            columns.append(np.broadcast_to(values, shape).ravel())
        except (ValueError, TypeError):
            raise InputError(f"{name} does not fit {shape[0]} shots of {shape[1]} traces") from None
    return np.column_stack(columns)
