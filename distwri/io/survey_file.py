"""Survey files: NumPy archives and Zarr groups with the same array names."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.io.files import PathLike, reading, replacing
from distwri.io.numpy_files import read_npz, require_numbers
from distwri.io.survey import ARRAY_NAMES, Survey, from_arrays, to_arrays


def load_survey(path: PathLike) -> Survey:
    """Read a survey from an .npz file or a Zarr group."""
    with reading(path) as file:
        file.stat()
        kind = ".zarr" if file.is_dir() else file.suffix.lower()
        if kind not in READERS:
            raise InputError(f"is not a known kind of survey file; use one of {', '.join(READERS)}")
        return from_arrays(READERS[kind](file))


def save_survey(survey: Survey, path: PathLike) -> None:
    """Write a survey as an .npz file, replacing any file of that name."""
    require_npz_name(path)
    arrays: dict[str, Any] = to_arrays(survey)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def require_npz_name(path: PathLike) -> None:
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"{path}: a survey is written as .npz; end the name with that")


def _read_zarr(path: Path) -> dict[str, Array]:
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
