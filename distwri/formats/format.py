"""What a file format provides. It fills in the fields that it can, and leaves the rest."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distwri.arrays import Array
from distwri.formats.grid_values import GridValues
from distwri.formats.labelled import Labelled
from distwri.formats.named_arrays import NamedArrays
from distwri.formats.remote import AnyPath
from distwri.formats.shots.trace_file import TraceFile
from distwri.job.survey import Survey

START_BYTES = 4096  # of a file, by which its format is recognised


@dataclass(frozen=True)
class ModelHints:
    """What the job file says about a model file."""

    shape: tuple[int, ...] | None = None
    variable: str | None = None
    dtype: str = "<f4"
    axes: tuple[str, ...] | None = None
    quantity: str = "velocity"  # what the array is for


@dataclass(frozen=True)
class Format:
    """A kind of file. Its functions raise InputError; the caller adds the file's name.

    Attributes:
        name: as messages give it.
        suffixes: in lower case. Formats may share one, if they are for different things.
        read_only_suffixes: further ones, under which nothing is written.
        is_folder: it is opened where it lies, at a URL too, and is never replaced.

        read_model: returns a grid of values, with the file's own order of axes; as `Labelled`
            if the file gives their names, spacing or origin.
        signatures: first bytes that mark a model file, whatever its name.
        resembles: guesses at a model file that neither a signature nor a suffix gives away.
        depth_fastest: by the format's convention, a model's last axis is depth.
        write_model: takes the path, and a model or an image.
        write_gathers: likewise, for image gathers.
        read_array: returns plain numbers, for a wavelet or weights.

        open_arrays: for a file of named arrays, among which the survey's are looked for.
        open_records: for files of traces with headers, any number of which make one survey.
            The path may be a `RemoteFile`.
        read_survey: for any other file that holds a survey. Give at most one of these three.
        write_survey: takes the survey and the path.
        require_records: only if the format holds nothing but time records. It takes a survey, a
            sample interval and a sample count, and refuses what the format cannot hold.
    """

    name: str
    suffixes: tuple[str, ...]
    read_only_suffixes: tuple[str, ...] = ()
    is_folder: bool = False

    read_model: Callable[[Path, ModelHints], Array | Labelled] | None = None
    signatures: tuple[bytes, ...] = ()
    resembles: Callable[[Path, ModelHints], bool] | None = None
    depth_fastest: bool = False
    write_model: Callable[[Path, GridValues], None] | None = None
    write_gathers: Callable[[Path, GridValues], None] | None = None
    read_array: Callable[[Path], Array] | None = None

    open_arrays: Callable[[Any], AbstractContextManager[NamedArrays]] | None = None
    open_records: Callable[[AnyPath], TraceFile] | None = None
    read_survey: Callable[[Path], Survey] | None = None
    write_survey: Callable[[Survey, Path], None] | None = None
    require_records: Callable[[Survey, float, int], None] | None = None

    @property
    def read_suffixes(self) -> tuple[str, ...]:
        return (*self.suffixes, *self.read_only_suffixes)


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_BYTES)
