"""Write time records as SEG-Y revision 1, with the standard's geometry headers."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import segyio
from segyio import BinField, TraceField

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.formats.kinds.segy import standard
from distwri.formats.kinds.segy.standard import MOST_LONG, MOST_SHORT
from distwri.formats.kinds.segy.text_header import survey_notes, text_header
from distwri.formats.shots.trace_file import Sensor
from distwri.job.survey import Survey
from distwri.job.traces import copies_of_first_receiver

log = logging.getLogger(__name__)

_NOTICEABLE = 1e-4  # of the longest offset: a hundredth of a wavelength, if that spans a hundred
_UNITS = "lengths in metres; elevations count up from z = 0"
_CODES = {
    None: standard.SEISMIC,
    "pressure": Sensor.PRESSURE,
    "vertical": Sensor.VERTICAL,
    "horizontal": Sensor.INLINE,
    "crossline": Sensor.CROSSLINE,
}


@contextmanager
def new_file(
    path: Path, traces: int, samples: int, interval: int, ensemble: int, sorting: int
) -> Iterator[segyio.SegyFile]:
    """With the fields that revision 1 demands, beside those that segyio fills in."""
    specification = segyio.spec()
    specification.format, specification.tracecount = standard.IEEE_FLOAT, traces
    specification.samples = range(samples)
    with _named_in_utf8(path) as name, segyio.create(name, specification) as file:
        fields = {
            BinField.Traces: min(ensemble, MOST_SHORT),
            BinField.AuxTraces: 0,
            BinField.Interval: interval,
            BinField.IntervalOriginal: interval,
            BinField.EnsembleFold: 1,
            BinField.SortingCode: sorting,
            BinField.MeasurementSystem: standard.IN_METRES,
            BinField.SEGYRevision: 1,
            BinField.TraceFlag: 1,  # all traces have one length
        }
        file.bin.update(fields)
        yield file


@contextmanager
def _named_in_utf8(path: Path) -> Iterator[str]:
    """segyio opens no other name, so such a file is written elsewhere first."""
    if str(path).encode(errors="replace") == os.fsencode(path):
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        yield (name := str(Path(folder, "traces.sgy")))
        shutil.copyfile(name, path)


def require_segy(survey: Survey, interval: float, samples: int) -> None:
    """Refuse what the format cannot hold."""
    microseconds = 1e6 * interval
    is_whole = np.isclose(microseconds, round(microseconds), rtol=1e-7, atol=0)
    if not is_whole or microseconds > MOST_SHORT:
        raise InputError(
            f"SEG-Y holds sample intervals in whole microseconds up to {MOST_SHORT:,}, not "
            f"{microseconds:.8g}; choose another `sample_interval`, or write .npz or .zarr"
        )
    if samples > MOST_SHORT:
        raise InputError(f"SEG-Y holds at most {MOST_SHORT:,} samples a trace; write .npz or .zarr")
    if survey.sources.shape[1] == 1:
        raise InputError("SEG-Y has no place for a 1-D survey; write .npz or .zarr")


def write_segy(survey: Survey, path: Path) -> None:
    records = survey.records
    if records is None:
        raise InputError("SEG-Y holds time records, and the survey has none; write .npz or .zarr")
    shots, receivers, samples = records.shape
    require_segy(survey, records.sample_interval, samples)
    microseconds, fields = round(1e6 * records.sample_interval), _trace_fields(survey)
    if survey.weights is not None or records.point_to_line is not None:
        log.warning("SEG-Y has no place for weights or `point_to_line`; name them in the job file")
    recorded = np.array([~np.isnan(records.gather(shot)[:, 0]) for shot in range(shots)])
    # What only fills up a moving spread's short shots is left out, and reading adds it again.
    written = recorded | ~copies_of_first_receiver(survey)
    codes = [_CODES[kind] for kind in np.ravel(np.array(survey.receiver, object))]
    fields[TraceField.TraceIdentificationCode] = np.where(recorded, codes, standard.DEAD)
    fields[TraceField.TRACE_SAMPLE_COUNT] = np.array(samples)
    fields[TraceField.TRACE_SAMPLE_INTERVAL] = np.array(microseconds)
    by_trace = {key: np.broadcast_to(value, written.shape) for key, value in fields.items()}

    sorting = standard.BY_RECEIVER if survey.reciprocal else standard.AS_RECORDED
    with new_file(path, int(written.sum()), samples, microseconds, receivers, sorting) as file:
        file.text[0] = text_header("shot records", [_UNITS, *survey_notes(survey)])
        index = 0
        for shot in range(shots):
            gather = np.nan_to_num(records.gather(shot)).astype(np.float32)
            for column in np.flatnonzero(written[shot]):
                header = {key: int(values[shot, column]) for key, values in by_trace.items()}
                header[TraceField.TRACE_SEQUENCE_LINE] = index + 1
                header[TraceField.TRACE_SEQUENCE_FILE] = index + 1
                file.header[index], file.trace[index] = header, gather[column]
                index += 1


def _trace_fields(survey: Survey) -> dict[int, Array]:
    """Header values that broadcast to (K, L). Sources and receivers are those of the field."""
    assert survey.records is not None
    sources, receivers = survey.sources[:, None], survey.receivers
    channels = np.asarray(survey.records.channels)
    shots = 1 + np.arange(len(sources))[:, None]
    channels = channels + 1 if channels.min() == 0 else channels
    if survey.reciprocal:
        sources, receivers, shots, channels = receivers, sources, channels, shots
    if sources.shape[-1] == 2:
        sources, receivers = (np.insert(points, 1, 0, axis=-1) for points in (sources, receivers))
    source_z, source_y, source_x = np.moveaxis(sources, -1, 0)
    z, y, x = np.moveaxis(receivers, -1, 0)
    across = _divisor([source_y, source_x, y, x], MOST_LONG, "coordinates")
    down = _divisor([source_z, z], MOST_LONG, "depths")
    moved = max(_rounding([source_y, source_x, y, x], across), _rounding([source_z, z], down))
    if moved > _NOTICEABLE * survey.offsets.max():
        log.warning("SEG-Y's headers move stations by up to %.2g m; .npz and .zarr do not", moved)
    delays = 1e3 * np.asarray(survey.records.delay)  # ms
    timing = 1 if _rounding([delays], 1) < 1e-9 else _divisor([delays], MOST_SHORT, "delays")
    tolerance = survey.records.sample_interval  # s read as ms: a thousandth of a sample
    if _rounding([delays], timing) > tolerance or np.abs(delays).max() > MOST_SHORT:
        raise InputError("SEG-Y's headers cannot hold these delays; write .npz or .zarr")
    fields = {
        TraceField.FieldRecord: shots,
        TraceField.TraceNumber: channels,
        TraceField.offset: np.copysign(np.hypot(x - source_x, y - source_y), x - source_x),
        TraceField.ReceiverGroupElevation: -down * z,
        TraceField.SourceSurfaceElevation: down * np.maximum(-source_z, 0),
        TraceField.SourceDepth: down * np.maximum(source_z, 0),
        TraceField.ElevationScalar: -down,
        TraceField.SourceGroupScalar: -across,
        TraceField.SourceX: across * source_x,
        TraceField.SourceY: across * source_y,
        TraceField.GroupX: across * x,
        TraceField.GroupY: across * y,
        TraceField.CoordinateUnits: standard.LENGTHS,
        TraceField.DelayRecordingTime: timing * delays,
        TraceField.ScalarTraceHeader: -timing if timing > 1 else 1,
    }
    return {key: np.rint(values) for key, values in fields.items()}


def _divisor(arrays: list[Reals], most: int, what: str) -> int:
    """The finest of the standard's scalars with which all the values fit their field."""
    largest = max(np.abs(values).max() for values in arrays)
    for divisor in standard.SCALARS:
        if divisor * largest <= most:
            return divisor
    raise InputError(f"SEG-Y's headers cannot hold these {what}; write .npz or .zarr")


def _rounding(arrays: list[Reals], divisor: int) -> float:
    """The most that a value moves when it is stored as a whole number with this divisor."""
    return max(np.abs(np.rint(divisor * values) / divisor - values).max() for values in arrays)
