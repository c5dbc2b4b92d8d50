"""Write survey files."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distwri.errors import InputError
from distwri.formats.files import PathLike, replacing, require_writable
from distwri.formats.format import Format
from distwri.formats.registry import survey_output_format
from distwri.formats.remote import as_os_errors, file_system, is_url
from distwri.job.survey import Survey, on_the_map


def save_survey(survey: Survey, path: PathLike) -> None:
    """Write a survey as .npz, .csv, .zarr or .sgy, on disk or at an s3:// URL.

    A survey with frequencies is written as its spectra, and one without as its time records.
    SEG-Y always takes the records. A file of that name is replaced; a Zarr folder never is.
    """
    write = require_writable_survey(path, overwrite=True).write_survey
    assert write is not None
    with writing(path) as local:
        write(on_the_map(survey), local)


@contextmanager
def writing(path: PathLike) -> Iterator[Path]:
    """Yield a local path, which takes the place of this path or URL once it is whole."""
    if is_url(path):
        with tempfile.TemporaryDirectory() as folder, as_os_errors():
            yield (local := Path(folder, "survey").with_suffix(Path(path).suffix))
            file_system(str(path)).put(str(local), str(path), recursive=local.is_dir())
    else:
        with replacing(path) as scratch:
            yield scratch


def require_writable_survey(path: PathLike, overwrite: bool) -> Format:
    """Refuse, before any work is done, a name that cannot be written. Return its format."""
    kind = survey_output_format(path)
    with as_os_errors():
        exists = file_system(str(path)).exists(path) if is_url(path) else Path(path).exists()
    if exists and kind.is_folder:
        raise InputError(f"{path} exists; name another")
    if exists and not overwrite:
        raise InputError(f"{path} exists; name another, or pass --overwrite")
    if not is_url(path):
        require_writable(path, overwrite)
    return kind
