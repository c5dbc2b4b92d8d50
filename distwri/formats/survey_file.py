"""Read survey files of every kind."""

import os
import re
import stat
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from distwri.errors import InputError
from distwri.formats.files import PathLike, reading
from distwri.formats.numpy_files import read_npz
from distwri.formats.remote import as_os_errors, downloaded, file_system, is_url
from distwri.formats.seismic.opening import SUFFIXES
from distwri.formats.seismic.options import RECORDS_ONLY, ReadingOptions
from distwri.formats.seismic.records import read_records
from distwri.formats.survey_csv import read_survey_csv
from distwri.formats.zarr_files import explaining_damage, read_zarr_array
from distwri.job.survey import ARRAY_NAMES, Survey, from_arrays


def load_survey(
    path: PathLike | Sequence[PathLike], *, dimensions: int = 2, **options: Any
) -> Survey:
    """Read a survey from NPZ, Zarr or CSV, on disk or at an s3:// URL, or from shot records.

    SEG-Y and SU records may be many files, or a pattern with `*`; they need `frequencies`, and are
    projected to a line unless `dimensions` is 3. The options are a job's [survey] keys for reading.
    """
    if dimensions not in (2, 3):
        raise InputError(f"dimensions must be 2 or 3, not {dimensions}")
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    return read_survey(paths, ReadingOptions(**options), dimensions)


def read_survey(locations: Sequence[PathLike], options: ReadingOptions, dimensions: int) -> Survey:
    paths = [match for location in locations for match in _matching(location)]
    if paths and all(Path(path).suffix.lower() in SUFFIXES and not is_url(path) for path in paths):
        survey = read_records(list(map(Path, paths)), options, dimensions)
    elif len(paths) != 1:
        raise InputError(f"{len(paths)} files are named; only SEG-Y and SU records may be several")
    elif misplaced := [key for key in RECORDS_ONLY if getattr(options, key) not in (None, {})]:
        raise InputError(f"`{misplaced[0]}` is only for SEG-Y and SU records")
    else:
        survey = select(_read_spectra(paths[0]), options)
    return corrected(survey, options)


def select(survey: Survey, options: ReadingOptions) -> Survey:
    if options.flip_elevations:
        signs = np.where(np.arange(survey.sources.shape[1]), 1, -1)
        survey = replace(survey, sources=survey.sources * signs, receivers=survey.receivers * signs)
    if options.frequencies is None:
        return survey
    if survey.data is None and survey.wavelet is None:  # a bare geometry suits any frequency
        return Survey(np.array(options.frequencies), survey.sources, survey.receivers)
    return survey.at_frequencies(options.frequencies)


def corrected(survey: Survey, options: ReadingOptions) -> Survey:
    factors = np.ones(())
    if options.point_to_line is not None:
        if survey.sources.shape[1] != 2:
            raise InputError("`point_to_line` is for 2-D surveys")
        # The far field of a line source over that of a point source: √(2πr/k) exp(iπ/4).
        wavelengths = options.point_to_line / survey.frequencies[:, None, None]
        factors = np.sqrt(1j * survey.offsets * wavelengths)
    changes = {}
    for name in ("data", "empty", "wavelet"):
        if (values := getattr(survey, name)) is not None:
            values = values.conj() if options.conjugate else values
            changes[name] = values if name == "wavelet" else values * factors
    return replace(survey, **changes)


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


def _read_spectra(location: PathLike) -> Survey:
    with reading(location) as path, ExitStack() as stack:
        remote = is_url(location)
        kind = ".zarr" if not remote and stat.S_ISDIR(path.stat().st_mode) else path.suffix.lower()
        if kind not in READERS:
            raise InputError(
                f"is not a known kind of survey file: {', '.join(READERS)}, "
                f"or on disk {', '.join(SUFFIXES)}"
            )
        if remote and kind == ".zarr":
            return _read_zarr(str(location))
        return READERS[kind](stack.enter_context(downloaded(str(location))) if remote else path)


@as_os_errors()
@explaining_damage()
def _read_zarr(path: Path | str) -> Survey:
    if isinstance(path, str):
        file_system(path)  # refuses other schemes
    group = zarr.open_group(path, mode="r")
    members = {name: group.get(name) for name in ARRAY_NAMES}
    return from_arrays(
        {name: read_zarr_array(m) for name, m in members.items() if isinstance(m, zarr.Array)}
    )


READERS: dict[str, Callable[[Path], Survey]] = {
    ".npz": lambda path: from_arrays(read_npz(path, ARRAY_NAMES)),
    ".zarr": _read_zarr,
    **dict.fromkeys((".csv", ".tsv", ".txt"), read_survey_csv),
}
