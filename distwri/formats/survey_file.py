"""Read survey files of every kind."""

import os
import re
import stat
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distwri.errors import InputError
from distwri.formats.array_files import CONTAINERS, zarr_container
from distwri.formats.files import PathLike, reading
from distwri.formats.remote import downloaded, file_system, is_url
from distwri.formats.seismic.opening import SUFFIXES
from distwri.formats.seismic.options import ARRAYS_ONLY, SEISMIC_ONLY, ReadingOptions
from distwri.formats.seismic.records import read_records
from distwri.formats.survey_arrays import survey_arrays
from distwri.formats.survey_csv import read_survey_csv
from distwri.job.fourier import line_source_factors
from distwri.job.survey import Survey
from distwri.job.survey_names import from_arrays

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


def load_survey(
    path: PathLike | Sequence[PathLike], *, dimensions: int = 2, **options: Any
) -> Survey:
    """Read spectra or time records from NPZ, Zarr, MATLAB, HDF5, CSV, SEG-Y or SU.

    SEG-Y and SU records may be many files, or a pattern with `*`, and are projected to a line
    unless `dimensions` is 3. The other kinds may be at an s3:// URL. Traces stay in their files.
    The options are a job's [survey] keys for reading.
    """
    if dimensions not in (2, 3):
        raise InputError(f"dimensions must be 2 or 3, not {dimensions}")
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    return read_survey(paths, ReadingOptions(**options), dimensions)


def read_survey(
    locations: Sequence[PathLike],
    options: ReadingOptions,
    dimensions: int,
    time_wavelet: Mapping[str, Any] | None = None,
) -> Survey:
    """With the arrays of a wavelet in time, a file may hold nothing but positions."""
    paths = [match for location in locations for match in _matching(location)]
    if paths and all(Path(path).suffix.lower() in SUFFIXES and not is_url(path) for path in paths):
        _refuse_keys(options, ARRAYS_ONLY, "files of arrays")
        survey = read_records(list(map(Path, paths)), options, dimensions)
    elif len(paths) != 1:
        raise InputError(f"{len(paths)} files are named; only SEG-Y and SU records may be several")
    else:
        _refuse_keys(options, SEISMIC_ONLY, "SEG-Y and SU records")
        survey = _read_file(paths[0], options, time_wavelet or {})
        if survey.records is None and not time_wavelet:
            _refuse_keys(options, ("sample_interval", "trace_axes"), "time records")
        survey = select(survey, options)
    return corrected(survey, options)


def _refuse_keys(options: ReadingOptions, keys: Sequence[str], purpose: str) -> None:
    if misplaced := [key for key in keys if getattr(options, key) not in (None, {})]:
        raise InputError(f"`{misplaced[0]}` is only for {purpose}")


def select(survey: Survey, options: ReadingOptions) -> Survey:
    if options.flip_elevations:
        signs = np.where(np.arange(survey.sources.shape[1]), 1, -1)
        survey = replace(survey, sources=survey.sources * signs, receivers=survey.receivers * signs)
    if options.frequencies is None:
        return survey
    bare = survey.data is None and survey.wavelet is None and len(survey.frequencies) > 0
    if bare:  # a geometry suits any frequency
        return Survey(np.array(options.frequencies), survey.sources, survey.receivers)
    return survey.at_frequencies(options.frequencies)


def corrected(survey: Survey, options: ReadingOptions) -> Survey:
    factors, records = np.ones(()), survey.records
    if options.conjugate:
        if not len(survey.frequencies):
            raise InputError("`conjugate` is for spectra; samples in time have no time factor")
        records = None  # their spectra are no longer the survey's
    if options.point_to_line is not None:
        if survey.sources.shape[1] != 2:
            raise InputError("`point_to_line` is for 2-D surveys")
        if records is not None and records.point_to_line is not None:
            raise InputError("the file has its own `point_to_line`; leave the key out")
        factors = line_source_factors(survey.offsets, options.point_to_line, survey.frequencies)
        records = records and replace(records, point_to_line=options.point_to_line)
    changes = {}
    for name in ("data", "empty", "wavelet"):
        if (values := getattr(survey, name)) is not None:
            values = values.conj() if options.conjugate else values
            changes[name] = values if name == "wavelet" else values * factors
    return replace(survey, records=records, **changes)


def _matching(location: PathLike) -> list[PathLike]:
    """Expand a pattern in the file's own name, with the numbers in names in their order."""
    path = Path(location)
    if is_url(location) or path.exists() or not re.search(r"[*?]", path.name):
        return [location]
    if not (found := list(path.parent.glob(re.sub(r"\*+", "*", path.name)))):
        raise InputError(f"{location}: no such files")
    return sorted(
        found, key=lambda each: re.sub(r"\d+", lambda number: number[0].zfill(20), Path(each).name)
    )


def _read_file(
    location: PathLike, options: ReadingOptions, time_wavelet: Mapping[str, Any]
) -> Survey:
    with reading(location) as path, ExitStack() as stack:
        remote = is_url(location)
        kind = ".zarr" if not remote and stat.S_ISDIR(path.stat().st_mode) else path.suffix.lower()
        if kind not in (*CONTAINERS, *_TEXT_SUFFIXES):
            raise InputError(
                f"is not a known kind of survey file: {', '.join((*CONTAINERS, *_TEXT_SUFFIXES))}, "
                f"or on disk {', '.join(SUFFIXES)}"
            )
        if remote and kind == ".zarr":
            file_system(str(location))  # refuses other schemes
            container = stack.enter_context(zarr_container(str(location)))
        else:
            path = stack.enter_context(downloaded(str(location))) if remote else path
            if kind in _TEXT_SUFFIXES:
                _refuse_keys(options, ARRAYS_ONLY, "files of arrays")
                return read_survey_csv(path)
            container = stack.enter_context(CONTAINERS[kind](path))
        arrays = survey_arrays(container, options, in_place=not remote)
        return from_arrays(arrays if "frequency" in arrays else {**arrays, **time_wavelet})
