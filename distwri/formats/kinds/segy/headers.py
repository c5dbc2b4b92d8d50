"""Each trace's geometry and timing, from its header."""

from typing import Any

import numpy as np
import segyio
from segyio import BinField, TraceField

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.options import ReadingOptions
from distwri.formats.shots.trace_file import Headers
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
_SHORT_RANGE = 2**16  # segyio reads two unsigned bytes as signed; a remainder by this undoes it
_OFFSET_TOLERANCE, _OFFSET_ROUNDING = 0.02, 2  # a share, and metres: offsets are whole numbers

# The standard's codes.
_FEET = 2
_ANGULAR_UNITS = (2, 3, 4)
_DEAD, _AUXILIARY, _GEOPHONES = 2, range(3, 11), range(12, 18)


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

    def positions(kind: str, header_depths: Reals, stated_depth: float | None) -> Reals:
        z = header_depths if stated_depth is None else np.full_like(header_depths, stated_depth)
        y, x = (across * raw(fields[f"{kind}_{axis}"]) for axis in "yx")
        return np.column_stack([z, y, x]) + 0.0  # adding zero turns −0 into 0

    elevation_sign = 1 if options.flip_elevations else -1
    source_z = elevation_sign * raw(fields["source_elevation"]) + raw(fields["source_depth"])
    receiver_z = elevation_sign * raw(fields["receiver_elevation"])
    sources = positions("source", down * source_z, options.source_depth)
    receivers = positions("receiver", down * receiver_z, options.receiver_depth)
    offsets = unit * raw(TraceField.offset)
    if fields["receiver_x"] == TraceField.offset:
        receivers[:, 1:] = sources[:, 1:] + np.outer(offsets, [0, 1])

    # Files often claim degrees but hold lengths; the offsets tell which it is.
    distances = np.linalg.norm((receivers - sources)[:, 1:], axis=1)
    are_lengths = options.coordinate_scale is not None or (
        offsets.any() and np.allclose(distances, abs(offsets), _OFFSET_TOLERANCE, _OFFSET_ROUNDING)
    )
    if not are_lengths and np.isin(raw(TraceField.CoordinateUnits), _ANGULAR_UNITS).any():
        raise InputError(
            "its headers give longitudes and latitudes; project them to metres, or set "
            "`coordinate_scale` if they are lengths after all"
        )
    kinds = raw(TraceField.TraceIdentificationCode)
    delays = 1e-3 * raw(fields["delay"]) * (1.0 if su else scale(TraceField.ScalarTraceHeader))
    interval = options.sample_interval or _interval(file, su)
    return Headers(
        shots=raw(fields["shot"]),
        numbers=raw(fields["channel"]).astype(int),
        sources=sources,
        receivers=receivers,
        delays=delays,
        interval=interval,
        dead=kinds == _DEAD,
        auxiliary=np.isin(kinds, _AUXILIARY),
        geophones=np.isin(kinds, _GEOPHONES),
    )


def _interval(file: Any, su: bool) -> float:
    """The sample interval in seconds, on which all headers that give one must agree."""
    stated = set((file.attributes(TraceField.TRACE_SAMPLE_INTERVAL)[:] % _SHORT_RANGE).tolist())
    if not su:
        stated.add(file.bin[BinField.Interval] % _SHORT_RANGE)
    stated.discard(0)
    if len(stated) != 1:
        found = f"sample intervals of {sorted(stated)} µs" if stated else "no sample interval"
        raise InputError(f"its headers give {found}; set `sample_interval`, in seconds")
    return 1e-6 * stated.pop()


def _fields(options: ReadingOptions) -> dict[str, int]:
    """The first byte of each quantity: the standard's, unless `headers` names another."""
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
