"""Each trace's geometry and timing, from its header."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import segyio
from segyio import BinField, TraceField

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.formats.seismic.options import ReadingOptions
from distwri.job.settings import unknown_name

STANDARD_FIELDS = {
    "shot": TraceField.FieldRecord,
    "channel": TraceField.TraceNumber,
    "source_x": TraceField.SourceX,
    "source_y": TraceField.SourceY,
    "source_elevation": TraceField.SourceSurfaceElevation,
    "source_depth": TraceField.SourceDepth,
    "receiver_x": TraceField.GroupX,
    "receiver_y": TraceField.GroupY,
    "receiver_elevation": TraceField.ReceiverGroupElevation,
    "delay": TraceField.DelayRecordingTime,
}
_FOOT = 0.3048  # m
_FEET, _DEAD, _AUXILIARY, _ANGULAR_UNITS = 2, 2, range(3, 11), (2, 3, 4)  # the standard's codes
_GEOPHONES = range(12, 18)


@dataclass(frozen=True)
class Headers:
    shots: Array
    sources: Reals  # (traces, 3) as (z, y, x) in metres, z down
    receivers: Reals
    delays: Reals  # s, of each first sample
    interval: float  # s
    dead: Array
    auxiliary: Array  # time breaks, sweeps and the like
    numbers: Array  # within the field record
    geophones: Array


def read_headers(file: Any, options: ReadingOptions, su: bool) -> Headers:
    fields = _fields(options)

    def raw(field: int) -> Reals:
        return file.attributes(field)[:].astype(float)

    def scale(field: int) -> Reals:
        """A positive scalar multiplies, a negative one divides, and zero means one."""
        scalars = raw(field)
        return np.maximum(np.abs(scalars), 1) ** np.sign(scalars)

    unit = _FOOT if not su and file.bin[BinField.MeasurementSystem] == _FEET else 1.0
    across = options.coordinate_scale or unit * scale(TraceField.SourceGroupScalar)
    down = unit * scale(TraceField.ElevationScalar)
    points = {}
    for kind, depth in (("source", options.source_depth), ("receiver", options.receiver_depth)):
        z = raw(fields[f"{kind}_elevation"]) * (1 if options.flip_elevations else -1)
        z = down * (z + raw(fields["source_depth"]) if kind == "source" else z)
        y, x = (across * raw(fields[f"{kind}_{axis}"]) for axis in "yx")
        points[kind] = np.column_stack([z if depth is None else np.full_like(z, depth), y, x]) + 0.0
    sources, receivers, offsets = (
        points["source"],
        points["receiver"],
        unit * raw(TraceField.offset),
    )
    if fields["receiver_x"] == TraceField.offset:
        receivers[:, 1:] = sources[:, 1:] + np.outer(offsets, [0, 1])

    # Files often claim degrees but hold lengths; the offsets tell which it is.
    distances = np.linalg.norm((receivers - sources)[:, 1:], axis=1)
    lengths = options.coordinate_scale or (
        offsets.any() and np.allclose(distances, abs(offsets), rtol=0.02, atol=2)
    )
    if not lengths and np.isin(raw(TraceField.CoordinateUnits), _ANGULAR_UNITS).any():
        raise InputError(
            "its headers give longitudes and latitudes; project them to metres, or set "
            "`coordinate_scale` if they are lengths after all"
        )
    kinds = raw(TraceField.TraceIdentificationCode)
    delays = 1e-3 * raw(fields["delay"]) * (1.0 if su else scale(TraceField.ScalarTraceHeader))
    interval = options.sample_interval or _interval(file, su)
    return Headers(
        raw(fields["shot"]),
        sources,
        receivers,
        delays,
        interval,
        kinds == _DEAD,
        np.isin(kinds, _AUXILIARY),
        raw(fields["channel"]).astype(int),
        np.isin(kinds, _GEOPHONES),
    )


def _interval(file: Any, su: bool) -> float:
    stated = set((file.attributes(TraceField.TRACE_SAMPLE_INTERVAL)[:] % 2**16).tolist())
    stated = (stated | {0 if su else file.bin[BinField.Interval] % 2**16}) - {0}
    if len(stated) != 1:
        found = f"sample intervals of {sorted(stated)} µs" if stated else "no sample interval"
        raise InputError(f"its headers give {found}; set `sample_interval`, in seconds")
    return 1e-6 * stated.pop()


def _fields(options: ReadingOptions) -> dict[str, int]:
    known = {name.lower(): byte for name, byte in segyio.tracefield.keys.items()}
    fields = dict(STANDARD_FIELDS)
    for key, field in options.headers.items():
        if key.lower() not in fields:
            raise InputError(f"headers: {unknown_name('key', key, list(fields))}")
        byte = int(field) if str(field).isdecimal() else known.get(str(field).lower())
        if byte not in known.values():
            raise InputError(
                f"headers: {unknown_name('field or first byte', str(field), list(known))}"
            )
        assert byte is not None
        fields[key.lower()] = byte
    return fields
