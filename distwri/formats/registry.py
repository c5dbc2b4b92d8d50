"""The list of formats, and which of them a file has."""

import stat
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.format import Format, ModelHints, start_of
from distwri.formats.grid_values import GridValues
from distwri.formats.kinds import raw
from distwri.formats.remote import AnyPath, is_url
from distwri.formats.shots.trace_file import TraceFile
from distwri.formats.table import read_table

FORMATS: list[Format] = []


def register(module: str) -> None:
    """Add the module's `FORMAT`. Formats are tried, and listed in messages, in this order."""
    FORMATS.append(import_module(module).FORMAT)


register("distwri.formats.kinds.npy")
register("distwri.formats.kinds.npz")
register("distwri.formats.kinds.zarr")
register("distwri.formats.kinds.matlab")
register("distwri.formats.kinds.hdf5")
register("distwri.formats.kinds.netcdf")
register("distwri.formats.kinds.text")
register("distwri.formats.kinds.rsf")
register("distwri.formats.kinds.segy")
register("distwri.formats.kinds.su")
register("distwri.formats.kinds.seg2")
register("distwri.formats.kinds.vtk")
register("distwri.formats.kinds.xyz")


def model_format(path: Path, hints: ModelHints) -> Format:
    """Go by the file's signature, then its suffix, then its looks. What is left is raw values."""
    readers = [kind for kind in FORMATS if kind.read_model]
    if path.is_dir():
        return _folder_format(path, readers)
    readers, start = [kind for kind in readers if not kind.is_folder], start_of(path)
    for kind in readers:
        if start.startswith(kind.signatures):
            return kind
    if named := _by_suffix(path, readers):
        return named
    for kind in readers:
        if kind.resembles and kind.resembles(path, hints):
            return kind
    return raw.FORMAT


def grid_writers(gathers: bool) -> dict[str, Callable[[Path, GridValues], None]]:
    """By suffix: those of image gathers, or else those of models."""
    return {
        suffix: write
        for kind in FORMATS
        if (write := kind.write_gathers if gathers else kind.write_model)
        for suffix in kind.suffixes
    }


def array_reader(path: Path) -> Callable[[Path], Array]:
    """For a wavelet or weights. A file of no such format is read as a table of text."""
    kind = _by_suffix(path, [kind for kind in FORMATS if kind.read_array])
    return kind.read_array if kind and kind.read_array else read_table


def record_formats() -> list[Format]:
    return [kind for kind in FORMATS if kind.open_records]


def record_opener(location: PathLike) -> Callable[[AnyPath], TraceFile] | None:
    """None unless this is a file of shot records."""
    kind = _by_suffix(location, record_formats())
    return None if kind is None else kind.open_records


def survey_format(location: PathLike) -> Format:
    """The format of a file that holds a whole survey."""
    readers = [kind for kind in FORMATS if kind.open_arrays or kind.read_survey]
    # Unlike `is_dir`, this raises for a missing file, which matters more than its suffix.
    if not is_url(location) and stat.S_ISDIR(Path(location).stat().st_mode):
        return _folder_format(location, readers)
    if named := _by_suffix(location, readers):
        return named
    raise InputError(
        f"is not a known kind of survey file: {_read_suffixes([*readers, *record_formats()])}"
    )


def survey_output_format(location: PathLike) -> Format:
    writers = {suffix: kind for kind in FORMATS if kind.write_survey for suffix in kind.suffixes}
    if _suffix(location) not in writers:
        raise InputError(f"{location}: a survey is written as {', '.join(writers)}")
    return writers[_suffix(location)]


def _folder_format(location: PathLike, formats: Iterable[Format]) -> Format:
    folders = [kind for kind in formats if kind.is_folder]
    return _by_suffix(location, folders) or folders[0]


def _by_suffix(location: PathLike, formats: Iterable[Format]) -> Format | None:
    suffix = _suffix(location)
    return next((kind for kind in formats if suffix in kind.read_suffixes), None)


def _suffix(location: PathLike) -> str:
    return Path(location).suffix.lower()


def _read_suffixes(formats: Iterable[Format]) -> str:
    return ", ".join(suffix for kind in formats for suffix in kind.read_suffixes)
