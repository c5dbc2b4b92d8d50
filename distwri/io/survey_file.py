"""Survey files: NumPy archives and Zarr groups with the same array names."""

import io
import stat
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.io.files import PathLike, reading, replacing, require_writable
from distwri.io.numpy_files import read_npz, require_numbers
from distwri.io.remote import as_os_errors, downloaded, file_system, is_url
from distwri.io.survey import ARRAY_NAMES, Survey, from_arrays, to_arrays


def load_survey(path: PathLike) -> Survey:
    """Read a survey from an .npz file or a Zarr group, on disk or at an s3:// URL."""
    with reading(path) as file, ExitStack() as stack:
        kind = (
            ".zarr"
            if not is_url(path) and stat.S_ISDIR(file.stat().st_mode)
            else file.suffix.lower()
        )
        if kind not in READERS:
            raise InputError(f"is not a known kind of survey file; use one of {', '.join(READERS)}")
        if is_url(path) and kind == ".zarr":
            return from_arrays(_read_zarr(str(path)))
        if is_url(path):
            file = stack.enter_context(downloaded(str(path)))
        return from_arrays(READERS[kind](file))


def save_survey(survey: Survey, path: PathLike) -> None:
    """Write a survey as an .npz file, on disk or at an s3:// URL, replacing any of that name."""
    require_writable_survey(path, overwrite=True)
    arrays: dict[str, Any] = to_arrays(survey)
    if is_url(path):
        np.savez(buffer := io.BytesIO(), **arrays)
        with as_os_errors():
            file_system(str(path)).pipe_file(path, buffer.getvalue())
    else:
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)


def require_writable_survey(path: PathLike, overwrite: bool) -> None:
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"{path}: a survey is written as .npz; end the name with that")
    with as_os_errors():
        if not is_url(path):
            require_writable(path, overwrite)
        elif file_system(str(path)).exists(path) and not overwrite:
            raise InputError(f"{path} exists; name another file, or pass --overwrite")


@as_os_errors()
def _read_zarr(path: Path | str) -> dict[str, Array]:
    if isinstance(path, str):
        file_system(path)  # refuses other schemes
    try:
        group, arrays = zarr.open_group(path, mode="r"), {}
        for name in ARRAY_NAMES:
            if isinstance(array := group.get(name), zarr.Array):
                require_numbers(array.shape, array.dtype, f"array {name!r} ")
                if "pickle" in str(array.metadata.to_dict()).lower():
                    raise InputError(f"array {name!r} is pickled, and pickles are never loaded")
                arrays[name] = np.asarray(array[...])
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, RuntimeError) as error:
        raise InputError(f"is damaged, or not a Zarr group ({error})") from None
    return arrays


READERS: dict[str, Callable[[Path], dict[str, Array]]] = {
    ".npz": lambda path: read_npz(path, ARRAY_NAMES),
    ".zarr": _read_zarr,
}
