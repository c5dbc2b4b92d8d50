"""The job file's [survey] table, and the files that it names."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.formats.files import PathLike, reading
from distwri.formats.numpy_files import read_npy
from distwri.formats.seismic.options import ReadingOptions
from distwri.formats.seismic.records import fourier_weights
from distwri.formats.survey_file import read_survey
from distwri.formats.table import read_table
from distwri.job.job import SurveyOptions
from distwri.job.settings import Positive, Several
from distwri.job.survey import Survey


class SurveyTable(SurveyOptions, ReadingOptions):
    file: str | Several[str] | None = None
    wavelet: str | None = None
    wavelet_interval: Positive | None = None
    weights: str | None = None
    calibration: str | Several[str] | None = None


def build_survey(table: SurveyTable, locate: Callable[[str], PathLike], dimensions: int) -> Survey:
    def read(names: str | tuple[str, ...]) -> Survey:
        return read_survey([locate(name) for name in np.ravel(names).tolist()], table, dimensions)

    if table.file is None:
        raise InputError("needs the key 'file'")
    survey = read(table.file)
    if table.weights is not None:
        survey = replace(survey, weights=_read_array(locate(table.weights)))
    if table.wavelet is not None:
        survey = replace(survey, wavelet=_wavelet(locate(table.wavelet), table, survey.frequencies))
    if table.calibration is not None:
        empty = read(table.calibration).at_frequencies(survey.frequencies.tolist())
        if (
            empty.data is None
            or empty.shape != survey.shape
            or not np.allclose(empty.offsets, survey.offsets)
        ):
            raise InputError("`calibration` must be a record with the survey's own geometry")
        survey = replace(survey, empty=empty.data)
    return survey


def _read_array(location: PathLike) -> Array:
    with reading(location) as path:
        return read_npy(path) if path.suffix.lower() == ".npy" else read_table(path)


def _wavelet(location: PathLike, table: SurveyTable, frequencies: Reals) -> Array:
    values = _read_array(location)
    if table.wavelet_interval is not None and values.dtype.kind != "c" and values.size:
        samples = np.atleast_1d(values.squeeze())
        return fourier_weights(len(samples), table.wavelet_interval, frequencies).T @ samples
    if table.wavelet_interval is not None or values.dtype.kind != "c":
        raise InputError(
            "`wavelet` must hold complex values, one for each frequency, or else real samples in "
            "time with `wavelet_interval`"
        )
    return values.conj() if table.conjugate else values
