"""Each trace's geometry and timing, from its header."""

import logging

import numpy as np
import segyio
from segyio import TraceField

from distwri.arrays import Reals, compacted, unrepeated
from distwri.errors import InputError
from distwri.formats.kinds.segy.decoding import read_fields
from distwri.formats.kinds.segy.layout import TRACE_HEADER_BYTES, FileLayout
from distwri.formats.kinds.segy.standard import ANGULAR_UNITS, AUXILIARY, DEAD, SCALARS, SHORT_RANGE
from distwri.formats.kinds.segy.text_header import noted_keys
from distwri.formats.options import ReadingOptions
from distwri.formats.remote import AnyPath
from distwri.formats.shots.trace_file import LARGEST_NUMBER, Headers, Sensor
from distwri.formats.units import METRES
from distwri.job.settings import unknown_name

log = logging.getLogger(__name__)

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
_FIXED_FIELDS = (
    TraceField.TraceIdentificationCode,
    TraceField.offset,
    TraceField.ElevationScalar,
    TraceField.SourceGroupScalar,
    TraceField.CoordinateUnits,
    TraceField.TRACE_SAMPLE_INTERVAL,
    TraceField.ScalarTraceHeader,
    TraceField.TraceWeightingFactor,
)
_OFFSET_TOLERANCE, _OFFSET_ROUNDING = 0.02, 2  # a share, and metres: offsets are whole numbers

# Revision 2's first extra trace header ends in this name. Its doubles, by their first byte in it,
# need no scalar, and override the standard header's fields where they are not zero.
_EXTENSION_NAMES = (b"SEG00001", "SEG00001".encode("cp037"))
_EXTENDED = {
    TraceField.ReceiverGroupElevation: 33,
    TraceField.SourceSurfaceElevation: 49,
    TraceField.SourceDepth: 57,
    TraceField.SourceX: 97,
    TraceField.SourceY: 105,
    TraceField.GroupX: 113,
    TraceField.GroupY: 121,
}


def read_headers(
    path: AnyPath, layout: FileLayout, options: ReadingOptions
) -> tuple[Headers, Reals]:
    """With each trace's weighting factor, so that one pass through the file is enough."""
    fields = _fields(options)
    raw = read_fields(path, layout, [*fields.values(), *_FIXED_FIELDS])
    sources, receivers, source_depths = _positions(path, layout, raw, options)
    codes, delays = raw[TraceField.TraceIdentificationCode], 1e-3 * raw[fields["delay"]]
    if not layout.su and delays.any():
        delays *= factors_of(_powers_of_ten(raw[TraceField.ScalarTraceHeader], path, "time"))
    headers = Headers(
        shots=raw[fields["shot"]],
        numbers=raw[fields["channel"]].astype(int),
        sources=sources,
        receivers=receivers,
        delays=compacted(delays),
        interval=options.sample_interval or _interval(raw, layout),
        dead=codes == DEAD,
        auxiliary=np.isin(codes, AUXILIARY),
        sensors=np.where(np.isin(codes, list(Sensor)), codes, Sensor.UNSTATED).astype(np.int8),
        source_depths=source_depths,
        keys=noted_keys(layout.text),
    )
    return headers, raw[TraceField.TraceWeightingFactor]


def factors_of(scalars: Reals) -> Reals:
    """A positive scalar multiplies, a negative one divides, and zero means one."""
    return np.maximum(np.abs(scalars), 1) ** np.sign(scalars)


def _powers_of_ten(scalars: Reals, path: AnyPath, what: str) -> Reals:
    """Any other value is someone's private use of the field."""
    if (odd := ~np.isin(np.abs(scalars), (0, *SCALARS))).any():
        log.warning(
            "%s: its %s scalar of %d is not a power of ten, and is ignored",
            *(path.name, what, scalars[odd][0]),
        )
    return np.where(odd, 0.0, scalars)


def _positions(
    path: AnyPath, layout: FileLayout, raw: dict[int, Reals], options: ReadingOptions
) -> tuple[Reals, Reals, Reals]:
    """(z, y, x) of the sources and the receivers, and the sources' depths below the ground."""
    fields, unit = _fields(options), METRES["ft"] if layout.in_feet else 1.0
    doubles, offsets = _extended_fields(path, layout), unit * raw[TraceField.offset]

    def length(name: str, scale: Reals | float) -> Reals:
        double = doubles.get(fields[name], 0.0)
        return np.where(double, unit * double, scale * raw[fields[name]])

    def on_map(scalars: Reals) -> tuple[Reals, Reals, bool]:
        """(y, x) of both stations, and whether the offsets bear them out."""
        scale = options.coordinate_scale or unit * factors_of(scalars)
        sources, receivers = (
            np.column_stack([length(f"{side}_{axis}", scale) for axis in "yx"])
            for side in ("source", "receiver")
        )
        if fields["receiver_x"] == TraceField.offset:
            receivers = sources + np.outer(offsets, [0, 1])
        distances = np.linalg.norm(receivers - sources, axis=1)
        agree = np.allclose(distances, abs(offsets), _OFFSET_TOLERANCE, _OFFSET_ROUNDING)
        return sources, receivers, bool(offsets.any() and agree)

    across, down = (
        unrepeated(raw[field])
        for field in (TraceField.SourceGroupScalar, TraceField.ElevationScalar)
    )
    sources, receivers, borne_out = on_map(across)
    if not borne_out and options.coordinate_scale is None:
        sources, receivers, _ = on_map(_powers_of_ten(across, path, "coordinate"))
        # Files often claim degrees but hold lengths; the offsets tell which it is.
        angles = np.isin(raw[TraceField.CoordinateUnits], ANGULAR_UNITS).any()
        if angles and options.geometry is None:
            raise InputError(
                "its headers give longitudes and latitudes; give metres in a `geometry` table, or "
                "set `coordinate_scale` if they are lengths after all"
            )
        if angles:  # the table must then give them all
            sources[:] = receivers[:] = np.nan
    if not (borne_out and (down == across).all()):
        down = _powers_of_ten(down, path, "elevation")
    scale, sign = unit * factors_of(down), 1 if options.flip_elevations else -1
    depths = length("source_depth", scale)
    if doubles:
        source_z = sign * length("source_elevation", scale) + depths
    else:  # summed as whole numbers, so that equal depths are equal to the last bit
        source_z = scale * (sign * raw[fields["source_elevation"]] + raw[fields["source_depth"]])
    receiver_z = sign * length("receiver_elevation", scale)
    sources = np.c_[source_z, sources]
    receivers = np.c_[receiver_z, receivers]
    for points in (sources, receivers):
        points += 0.0  # which turns −0 into 0
    return sources, receivers, compacted(depths)


def _extended_fields(path: AnyPath, layout: FileLayout) -> dict[int, Reals]:
    """The doubles that stand for standard fields, by those fields' first bytes."""
    with path.open("rb") as file:
        file.seek(layout.start)
        first_two = file.read(2 * TRACE_HEADER_BYTES)
    if not layout.extra_headers or not first_two.endswith(_EXTENSION_NAMES):
        return {}
    found = read_fields(path, layout, (TRACE_HEADER_BYTES + byte for byte in _EXTENDED.values()))
    if not all((np.abs(values) < LARGEST_NUMBER).all() for values in found.values()):
        raise InputError("its extra trace headers hold positions that are not usable numbers")
    return {field: found[TRACE_HEADER_BYTES + byte] for field, byte in _EXTENDED.items()}


def _interval(raw: dict[int, Reals], layout: FileLayout) -> float:
    """The sample interval in seconds, on which all headers that give one must agree."""
    if layout.exact_interval:
        return 1e-6 * layout.exact_interval
    in_traces = np.unique(unrepeated(raw[TraceField.TRACE_SAMPLE_INTERVAL]) % SHORT_RANGE).astype(
        int
    )
    stated = sorted({*in_traces.tolist(), layout.interval} - {0})
    if len(stated) != 1:
        found = f"sample intervals of {stated[:5]} µs" if stated else "no sample interval"
        raise InputError(f"its headers give {found}; set `sample_interval`, in seconds")
    return 1e-6 * stated[0]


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
