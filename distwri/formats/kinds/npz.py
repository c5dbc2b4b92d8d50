"""NumPy's .npz: a zip of named arrays."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distwri.formats.format import Format, ModelHints
from distwri.formats.grid_values import GridValues
from distwri.formats.labelled import Labelled, Variable
from distwri.formats.named_arrays import NamedArrays, choose_model, in_any_case, labelled
from distwri.formats.numpy_files import npz_names, npz_shapes, npz_traces, read_npz, write_members
from distwri.job.survey import Survey
from distwri.job.survey_names import to_arrays


def _read_model(path: Path, hints: ModelHints) -> Labelled:
    def read(name: str) -> Variable:
        return Variable(read_npz(path, [name])[name])

    shapes = npz_shapes(path)
    return labelled(
        choose_model(shapes, hints.variable, hints.quantity), shapes, read, order=hints.axes
    )


@contextmanager
def _open_arrays(path: Path) -> Iterator[NamedArrays]:
    yield NamedArrays(
        find=in_any_case(npz_names(path)),
        read=lambda name: read_npz(path, [name])[name],
        traces=lambda name: npz_traces(path, name),
    )


def _write_survey(survey: Survey, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        write_members(archive, to_arrays(survey))


def _write_gathers(path: Path, gathers: GridValues) -> None:
    eastings, northings = gathers.columns_on_map().reshape(2, *gathers.grid.shape[1:])
    axes = {"offsets": gathers.offsets, **gathers.grid.coordinates()}
    on_map = {"easting": eastings, "northing": northings}
    with zipfile.ZipFile(path, "w") as archive:
        write_members(archive, {"gathers": gathers.values, **axes, **on_map})


FORMAT = Format(
    "NPZ",
    (".npz",),
    read_model=_read_model,
    open_arrays=_open_arrays,
    write_gathers=_write_gathers,
    write_survey=_write_survey,
)
