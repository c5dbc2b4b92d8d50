"""Write models, images and image gathers as SEG-Y in depth: vertical traces, x fastest."""

from pathlib import Path

import numpy as np
from segyio import BinField, TraceField

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.formats.grid_values import GridValues
from distwri.formats.kinds.segy import standard
from distwri.formats.kinds.segy.model_axes import grid_notes
from distwri.formats.kinds.segy.standard import MOST_LONG, MOST_SHORT
from distwri.formats.kinds.segy.text_header import text_header
from distwri.formats.kinds.segy.writing import new_file

_UNITS = {"micrometres": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3}
_LAYOUT = (
    "bytes: CDP 21, inline 189, crossline 193; samples are IEEE floats",
    "CDP easting 181 and northing 185, in m, with the scalar in 71",
)


def write_volume(path: Path, model: GridValues) -> None:
    samples, offsets = model.grid.shape[0], model.offsets
    if samples > MOST_SHORT:
        raise InputError(f"SEG-Y holds at most {MOST_SHORT:,} samples a trace; export to .npy")
    depths, depth_notes = _depth_fields(model.grid.origin[0], model.grid.spacing[0])
    fields = _position_fields(model) | depths | {TraceField.TRACE_SAMPLE_COUNT: samples}
    notes = [*grid_notes(model.grid), *depth_notes, *_LAYOUT, *_corner_notes(model)]
    fold, sorting = 1, standard.STACKED
    if offsets is not None:
        fold, sorting, unit = len(offsets), standard.BY_CDP, _offset_unit(offsets)
        fields[TraceField.offset] = np.rint(offsets / _UNITS[unit])
        notes.append(f"sorted by CDP, then by the offset in byte 37, which is in {unit}")
    shape = np.broadcast_shapes(*map(np.shape, fields.values()))  # (y, x, offsets)
    by_trace = {key: np.broadcast_to(values, shape) for key, values in fields.items()}
    traces = model.values.reshape(fold, samples, *shape[:2])
    interval = depths[TraceField.TRACE_SAMPLE_INTERVAL]
    with new_file(path, traces.size // samples, samples, interval, fold, sorting) as file:
        file.text[0] = text_header(f"{model.label}, in depth", notes)
        file.bin.update({BinField.EnsembleFold: min(fold, MOST_SHORT)})
        for trace, at in enumerate(np.ndindex(shape)):
            file.header[trace] = {key: int(values[at]) for key, values in by_trace.items()}
            file.trace[trace] = np.ascontiguousarray(traces[at[2], :, at[0], at[1]], np.float32)


def _position_fields(model: GridValues) -> dict[int, Array | int]:
    """Values that broadcast to (y, x, offsets). Source and receiver lie half an offset along x."""
    halves = [0.0] if model.offsets is None else model.offsets / 2
    middles = model.columns_on_map()[..., None]
    sources, groups = (
        np.stack([model.columns_on_map(side * half) for half in halves], axis=-1)
        for side in (-1, 1)
    )
    largest = max(np.abs(sources).max(), np.abs(groups).max())
    if largest >= MOST_LONG:
        raise InputError("SEG-Y's headers cannot hold these coordinates; export to .npy")
    scalar = next(each for each in standard.SCALARS if each * largest < MOST_LONG)
    _, lines, columns, fold = sources.shape
    inline, crossline, member = np.ogrid[:lines, :columns, :fold]
    fields: dict[int, Array | int] = {
        TraceField.TRACE_SEQUENCE_LINE: crossline * fold + member + 1,
        TraceField.TRACE_SEQUENCE_FILE: (inline * columns + crossline) * fold + member + 1,
        TraceField.CDP: inline * columns + crossline + 1,
        TraceField.CDP_TRACE: member + 1,
        TraceField.INLINE_3D: inline + 1,
        TraceField.CROSSLINE_3D: crossline + 1,
        TraceField.TraceIdentificationCode: standard.SEISMIC,
        TraceField.CoordinateUnits: standard.LENGTHS,
        TraceField.SourceGroupScalar: -scalar,
    }
    for keys, points in (
        ((TraceField.CDP_X, TraceField.CDP_Y), middles),
        ((TraceField.SourceX, TraceField.SourceY), sources),
        ((TraceField.GroupX, TraceField.GroupY), groups),
    ):
        fields |= dict(zip(keys, np.rint(scalar * points), strict=True))
    return fields


def _depth_fields(first: float, step: float) -> tuple[dict[int, int], list[str]]:
    """Programs read mm for µs, and m for ms. A step that does not fit so takes another unit."""
    counts = {unit: step / size for unit, size in _UNITS.items()}
    fitting = [unit for unit, count in counts.items() if round(count) <= MOST_SHORT] or ["km"]
    whole = [unit for unit in ("mm", "m") if unit in fitting and _is_whole(counts[unit])]
    unit = (whole or fitting)[0]
    fields = {TraceField.TRACE_SAMPLE_INTERVAL: min(round(counts[unit]), MOST_SHORT)}
    notes = [
        f"depth step {step:.10g} m; the sample interval gives it in {unit}",
        f"first sample at a depth of {first:.10g} m; depth counts down from z = 0",
    ]
    delay = first / (1e3 * _UNITS[unit])
    if divisors := [each for each in standard.SCALARS if abs(each * delay) <= MOST_SHORT]:
        divisor = min((each for each in divisors if _is_whole(each * delay)), default=divisors[0])
        fields[TraceField.DelayRecordingTime] = round(divisor * delay)
        fields[TraceField.ScalarTraceHeader] = -divisor if divisor > 1 else 1
        notes.append(
            f"the delay (109, scalar in 215) gives that in units of {1e3 * _UNITS[unit]:g} m"
        )
    return fields, notes


def _is_whole(count: float) -> bool:
    return abs(count - round(count)) <= 1e-9 * abs(count)


def _offset_unit(offsets: Reals) -> str:
    """The field has no scalar. It holds metres, unless offsets lie closer together than that."""
    gaps = np.diff(np.unique([0.0, *offsets] if len(offsets) == 1 else offsets))
    least = gaps.min(initial=1.0) * (1 + 1e-9)
    return next((unit for unit in ("m", "mm") if least >= _UNITS[unit]), "micrometres")


def _corner_notes(model: GridValues) -> list[str]:
    """What a program asks for when it sets up a survey."""
    eastings, northings = model.columns_on_map()
    lines, columns = eastings.shape
    corners = dict.fromkeys((y, x) for y in (0, lines - 1) for x in (0, columns - 1))
    return [
        f"inline {y + 1}, crossline {x + 1}: easting {eastings[y, x].round(6):.11g}, "
        f"northing {northings[y, x].round(6):.11g}"
        for y, x in corners
    ]
