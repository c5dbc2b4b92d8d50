"""Write survey files."""

import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import zarr

from distwri.errors import InputError
from distwri.formats.files import PathLike, replacing, require_writable
from distwri.formats.numpy_files import write_members
from distwri.formats.remote import as_os_errors, file_system, is_url
from distwri.formats.seismic.writing import write_segy
from distwri.formats.zarr_files import write_array, write_traces
from distwri.job.survey import Survey
from distwri.job.survey_names import GEOMETRY_NAMES, to_arrays

SEGY_SUFFIXES = (".sgy", ".segy")


def save_survey(survey: Survey, path: PathLike) -> None:
    """Write a survey as .npz, .csv, .zarr or .sgy, on disk or at an s3:// URL.

    A survey with frequencies is written as its spectra, and one without as its time records.
    SEG-Y always takes the records. A file of that name is replaced; a Zarr folder never is.
    """
    require_writable_survey(path, overwrite=True)
    suffix = Path(path).suffix.lower()
    if is_url(path):
        with tempfile.TemporaryDirectory() as folder, as_os_errors():
            _WRITERS[suffix](survey, local := Path(folder, f"survey{suffix}"))
            file_system(str(path)).put(str(local), str(path), recursive=local.is_dir())
    else:
        with replacing(path) as scratch:
            _WRITERS[suffix](survey, scratch)


def require_writable_survey(path: PathLike, overwrite: bool) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path}: a survey is written as {', '.join(_WRITERS)}")
    with as_os_errors():
        exists = file_system(str(path)).exists(path) if is_url(path) else Path(path).exists()
    if exists and (suffix == ".zarr" or not overwrite):
        raise InputError(
            f"{path} exists; name another{', or pass --overwrite' * (suffix != '.zarr')}"
        )
    if not is_url(path):
        require_writable(path, overwrite)


def _write_npz(survey: Survey, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        write_members(archive, to_arrays(survey))


def _write_zarr(survey: Survey, path: Path) -> None:
    group = zarr.open_group(path, mode="w-")
    for name, array in to_arrays(survey).items():
        if name == "traces":
            write_traces(group, name, array)
        else:
            write_array(group, name, array)


def _write_csv(survey: Survey, path: Path) -> None:
    if not len(survey.frequencies):
        raise InputError("CSV has no place for time records; choose `frequencies`, or write .npz")
    if survey.wavelet is not None or survey.empty is not None:
        raise InputError("CSV has no place for a wavelet or an empty record; write .npz or .zarr")
    arrays = to_arrays(survey)
    shapes = {"frequency": (-1, 1, 1), "source": (-1, 1), "receiver": survey.receivers.shape[:-1]}
    columns = {
        name: arrays[name].reshape(shapes[name.split("_")[0]])
        for name in GEOMETRY_NAMES
        if name in arrays
    }
    if survey.data is not None:
        columns |= {"real": survey.data.real, "imag": survey.data.imag}
    if survey.weights is not None:
        columns["weight"] = survey.weights
    rows = np.column_stack(
        [np.broadcast_to(column, survey.shape).ravel() for column in columns.values()]
    )
    np.savetxt(path, rows, "%.17g", ",", header=",".join(columns), comments="")


_WRITERS: dict[str, Callable[[Survey, Path], None]] = {
    ".npz": _write_npz,
    ".zarr": _write_zarr,
    ".csv": _write_csv,
    **dict.fromkeys(SEGY_SUFFIXES, write_segy),
}
