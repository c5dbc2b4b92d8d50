"""Each trace's geometry and timing, from its header."""

import logging

import numpy as np
import segyio
from segyio import TraceField

from distwri.arrays import Flags, Reals, compacted, unrepeated
from distwri.errors import InputError
from distwri.formats.components import named_kinds
from distwri.formats.kinds.segy.decoding import read_fields
from distwri.formats.kinds.segy.layout import TRACE_HEADER_BYTES, FileLayout, walked
from distwri.formats.kinds.segy.losses import lost_traces
from distwri.formats.kinds.segy.standard import (
    ANGULAR_UNITS,
    AUXILIARY,
    DEAD,
    NOT_SEISMIC,
    SCALARS,
    SHORT_RANGE,
)
from distwri.formats.kinds.segy.text_header import noted_keys, noted_line
from distwri.formats.options import ReadingOptions
from distwri.formats.remote import AnyPath
from distwri.formats.shots.line import is_straight
from distwri.formats.shots.trace_file import LARGEST_NUMBER, Headers, Sensor
from distwri.formats.units import FOOT
from distwri.job.settings import unknown_name
from distwri.wording import counted, listed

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
    TraceField.TRACE_SEQUENCE_LINE,
    TraceField.TRACE_SAMPLE_COUNT,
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


def raw_headers(
    path: AnyPath, layout: FileLayout, options: ReadingOptions
) -> tuple[dict[int, Reals], FileLayout]:
    """The fields that are needed, and the layout as they show it.

    Traces of several lengths may fill a file just as those of one length would.
    """
    wanted = [*_fields(options).values(), *_FIXED_FIELDS]
    raw = read_fields(path, layout, wanted)
    if layout.edges is None and np.ptp(unrepeated(raw[TraceField.TRACE_SAMPLE_COUNT])):
        end = int(layout.starts_of(np.array(layout.count)))
        if (uneven := walked(path, layout, end)) is not None:
            return read_fields(path, uneven, wanted), uneven
    return raw, layout


def read_headers(
    path: AnyPath, layout: FileLayout, raw: dict[int, Reals], options: ReadingOptions
) -> Headers:
    fields, lost = _fields(options), lost_traces(path, layout, raw)
    sources, receivers, source_depths = _positions(path, layout, raw, options)
    codes, delays = raw[TraceField.TraceIdentificationCode], 1e-3 * raw[fields["delay"]]
    if not layout.su and delays.any():
        delays *= factors_of(_powers_of_ten(raw[TraceField.ScalarTraceHeader], path, "time"))
    auxiliary = np.isin(codes, AUXILIARY) | lost
    auxiliary |= _not_seismic(path, codes, auxiliary, options)
    return Headers(
        shots=raw[fields["shot"]],
        numbers=raw[fields["channel"]].astype(int),
        sources=sources,
        receivers=receivers,
        delays=compacted(delays),
        interval=options.sample_interval or _interval(raw, layout, ~auxiliary),
        dead=codes == DEAD,
        auxiliary=auxiliary,
        sensors=np.where(np.isin(codes, list(Sensor)), codes, Sensor.UNSTATED).astype(np.int8),
        source_depths=source_depths,
        keys=noted_keys(layout.text),
        map_line=noted_line(layout.text),
        unusable=int((auxiliary & ~np.isin(codes, AUXILIARY)).sum()),
        y_may_be_height=layout.su
        and _y_may_be_height(
            sources[~auxiliary], receivers[~auxiliary], raw[TraceField.offset][~auxiliary]
        ),
    )


def _not_seismic(path: AnyPath, codes: Reals, unused: Flags, options: ReadingOptions) -> Flags:
    """Before revision 2 these codes were free, so `receiver` may overrule a whole file's."""
    if not (marked := np.isin(codes, list(NOT_SEISMIC))).any():
        return marked
    kinds = listed(f"{NOT_SEISMIC[int(code)]} (code {code:g})" for code in np.unique(codes[marked]))
    if not (marked | unused | (codes == DEAD)).all():
        log.warning("%s: left out %s of %s", path.name, counted(int(marked.sum()), "trace"), kinds)
        return marked
    if not named_kinds(options.receiver):
        raise InputError(
            f"its headers mark the traces as {kinds}, not as seismic records in time; if they are "
            "wrong, name the `receiver`"
        )
    log.warning(
        "%s: its headers mark the traces as %s, but `receiver` is followed", path.name, kinds
    )
    return np.zeros_like(marked)


def _y_may_be_height(sources: Reals, receivers: Reals, offsets: Reals) -> bool:
    """Programs that model in 2-D write (x, height) as (x, y), and offsets along x or none."""
    if not len(sources) or sources[:, 0].any() or receivers[:, 0].any():
        return False
    distances = np.linalg.norm(receivers - sources, axis=1)
    if np.allclose(distances, abs(offsets), _OFFSET_TOLERANCE, _OFFSET_ROUNDING):
        return False
    return not is_straight(np.vstack([sources, receivers])[:, :0:-1])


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
    fields, unit = _fields(options), FOOT if layout.in_feet else 1.0
    doubles, offsets = _extended_fields(path, layout), unit * raw[TraceField.offset]

    def is_in_y(side: str) -> bool:
        """Whether `headers` takes the heights or depths from the field that would give y."""
        return fields[f"{side}_y"] in (fields[f"{side}_elevation"], fields.get(f"{side}_depth"))

    def length(name: str, scale: Reals | float) -> Reals:
        if name.endswith("_y") and is_in_y(name.removesuffix("_y")):
            return np.zeros(layout.count)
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
    scale: Reals | float = unit * factors_of(down)
    sign = 1 if options.flip_elevations else -1
    if is_in_y("source") or is_in_y("receiver"):
        scale = options.coordinate_scale or unit * factors_of(across)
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


def _interval(raw: dict[int, Reals], layout: FileLayout, used: Flags) -> Reals | float:
    """In seconds. Where the traces' headers differ, each has its own; else all must agree."""
    own = unrepeated(raw[TraceField.TRACE_SAMPLE_INTERVAL]) % SHORT_RANGE
    in_traces = set(np.unique(own[used] if len(own) > 1 else own).astype(int).tolist())
    if len(in_traces) > 1 and 0 not in in_traces and layout.interval in (0, *in_traces):
        return 1e-6 * np.where(used, own, own[used][0])
    if layout.exact_interval:
        return 1e-6 * layout.exact_interval
    stated = sorted({*in_traces, layout.interval} - {0})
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
