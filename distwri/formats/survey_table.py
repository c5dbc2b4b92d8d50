"""The job file's [survey] table, and the files that it names."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.element_delays import without_element_delays
from distwri.formats.exclusions import excludes_any
from distwri.formats.files import PathLike, reading
from distwri.formats.options import ARRAYS_ONLY, GEOPHONES, RECORDS_ONLY, ReadingOptions
from distwri.formats.picks import read_picks
from distwri.formats.picks_matching import with_picks
from distwri.formats.registry import array_reader
from distwri.formats.survey_file import on_the_ground, read_survey, select
from distwri.formats.water_shot import with_water_shot
from distwri.job.frame import Frame, SurfaceOnMap
from distwri.job.job import SurveyOptions
from distwri.job.model import Model, surface_of
from distwri.job.records import Records, require_gathers
from distwri.job.settings import Physics, Positive, Several, is_elastic
from distwri.job.survey import Survey, in_frame
from distwri.job.unused import PICKS_ALONE, changed, warn_unused
from distwri.physics.surface import Surface


class SurveyTable(SurveyOptions, ReadingOptions):
    _later_keys: ClassVar[frozenset[str]] = (
        SurveyOptions._later_keys
        | ReadingOptions._later_keys
        | {"record_length", "picks", "element_delays", "monitors"}
    )

    file: str | Several[str] | None = None
    picks: str | None = None
    wavelet: str | None = None
    wavelet_interval: Positive | None = None
    record_length: Positive | None = None  # s
    weights: str | None = None
    calibration: str | Several[str] | None = None
    element_delays: str | None = None
    monitors: Several[str | dict[str, Any]] | None = None  # files, or tables of their own keys


_CELLS_PER_WAVELENGTH = 5.0
# These say how to read `file`, and a file of picks has no use for them.
_OF_WAVEFORM_FILES = (
    *RECORDS_ONLY,
    *ARRAYS_ONLY,
    *("frequencies", "conjugate", "point_to_line", "sample_interval", "delay", "copy_records"),
    *("wavelet", "wavelet_interval", "record_length", "calibration", "element_delays"),
)


def build_survey(
    table: SurveyTable,
    locate: Callable[[str], PathLike],
    model: Model,
    physics: Physics,
    frame: Frame | None = None,
) -> Survey:
    """With the `frame` of a turned grid, all the files' positions are on the map."""
    surface = surface_of(model)
    if surface is not None and frame is not None:
        surface = SurfaceOnMap(surface.points, frame)
    carried = model.values.min() / (_CELLS_PER_WAVELENGTH * max(model.grid.spacing))
    return in_frame(as_in_files(table, locate, model.values.ndim, physics, surface, carried), frame)


def as_in_files(
    table: SurveyTable,
    locate: Callable[[str], PathLike],
    dimensions: int,
    physics: Physics,
    surface: Surface | None = None,
    carried: float = math.inf,
) -> Survey:
    """`carried` is the highest frequency that the model's grid carries well."""
    if table.file is None and table.picks is not None:
        warn_unused(changed(table, _OF_WAVEFORM_FILES), PICKS_ALONE)
    if table.receiver is None and is_elastic(physics):
        table = table.replace(receiver=GEOPHONES)
    if table.geometry is not None:
        table = table.replace(geometry=str(locate(table.geometry)))

    picked = None if table.picks is None else read_picks(locate(table.picks), dimensions)
    if table.file is None:
        if picked is None:
            raise InputError("needs the key 'file', or 'picks' for first arrivals alone")
        survey = on_the_ground(select(picked, table.replace(frequencies=None)), surface)
        return _with_weights(survey, table, locate)
    wavelet = None if table.wavelet is None else _wavelet(locate(table.wavelet), table)
    in_time: dict[str, Any] = {}
    if wavelet is not None and table.wavelet_interval is not None:
        in_time = {"wavelet_samples": wavelet, "wavelet_interval": table.wavelet_interval}

    def read(names: str | tuple[str, ...], options: SurveyTable = table) -> Survey:
        locations = [locate(name) for name in np.ravel(names).tolist()]
        return read_survey(locations, options, dimensions, in_time, surface, locate)

    survey = read(table.file, table.replace(delay=None) if table.record_length else table)
    if picked is not None:
        survey = with_picks(survey, picked)
    if not len(survey.frequencies):
        _require_no_spectra(table)
    survey = _with_weights(survey, table, locate)
    if in_time:
        survey = replace(survey, wavelet=None, **in_time)
        if len(survey.frequencies):
            survey = replace(survey, wavelet=survey.wavelet_at(survey.frequencies))
    elif wavelet is not None:
        survey = replace(survey, wavelet=wavelet, wavelet_samples=None)
    if table.record_length is not None:
        survey = _to_be_recorded(survey, table, table.record_length)
    elif table.sample_interval is not None and survey.records is None and survey.data is None:
        raise InputError("`sample_interval` needs `record_length`, for a survey without records")
    if table.calibration is not None:
        whole = table.replace(exclude_shots=None, exclude_channels=None)
        lowest, highest = table.band or (0.0, math.inf)
        water = read(table.calibration, whole)
        survey = with_water_shot(survey, water, (lowest, min(highest, carried)))
    if table.element_delays is not None:
        survey = without_element_delays(survey, locate(table.element_delays))
    return survey


def _with_weights(survey: Survey, table: SurveyTable, locate: Callable[[str], PathLike]) -> Survey:
    """In place of the survey's own, except that what the job excludes keeps its zeros."""
    if table.weights is None:
        return survey
    weighted = replace(survey, weights=_read_array(locate(table.weights)))
    if survey.weights is None or not excludes_any(table):
        return weighted
    return replace(weighted, weights=(survey.weights > 0) * np.asarray(weighted.weights))


def _to_be_recorded(survey: Survey, table: SurveyTable, length: float) -> Survey:
    """The survey with blank records, for a simulation to fill."""
    if survey.wavelet_samples is None or table.frequencies is not None:
        raise InputError(
            "`record_length` is for simulating time records, which needs `wavelet` with "
            "`wavelet_interval`, and no `frequencies`"
        )
    _require_no_spectra(table)
    old = survey.records
    interval = table.sample_interval or survey.wavelet_interval
    assert interval is not None
    shots, receivers = survey.shape[1:]
    samples = max(round(length / interval), 1)
    require_gathers((shots, receivers, samples), float)
    levels = np.zeros((shots, receivers, 1), np.float32)
    if old is not None:  # what was not recorded stays so, since zero times NaN is NaN
        levels[:] = [0 * old.gather(shot)[:, :1] for shot in range(shots)]
    traces = np.broadcast_to(levels, (shots, receivers, samples))
    blank = Records(traces, interval, table.delay or 0.0, None if old is None else old.channels)
    return replace(survey.at_frequencies([]), records=blank)


def _require_no_spectra(table: SurveyTable) -> None:
    if table.calibration is not None and table.record_length is not None:
        raise InputError(
            "`calibration` is for recorded data, and `record_length` for simulating it"
        )
    if table.wavelet is not None and table.wavelet_interval is None:
        raise InputError(
            "without `frequencies`, `wavelet` must hold real samples in time, with "
            "`wavelet_interval`"
        )


def _read_array(location: PathLike) -> Array:
    with reading(location) as path:
        return array_reader(path)(path)


def _wavelet(location: PathLike, table: SurveyTable) -> Array:
    """Real samples in time, or complex strengths."""
    values = _read_array(location)
    if table.wavelet_interval is not None and values.dtype.kind != "c" and values.size:
        return np.atleast_1d(values.squeeze()).astype(float)
    if table.wavelet_interval is not None or values.dtype.kind != "c":
        raise InputError(
            "`wavelet` must hold complex values, one for each frequency, or else real samples in "
            "time with `wavelet_interval`"
        )
    return values.conj() if table.conjugate else values
