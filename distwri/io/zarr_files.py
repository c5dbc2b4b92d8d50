"""Read users' Zarr arrays, with the same care as NumPy files."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import zarr

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.io.numpy_files import require_numbers


@contextmanager
def explaining_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, RuntimeError) as error:
        raise InputError(f"is damaged, or not in Zarr format ({error})") from None


def read_zarr_array(array: zarr.Array) -> Array:
    label = f"array {array.basename!r} "
    require_numbers(array.shape, array.dtype, label)
    encoding = {
        key: value for key, value in array.metadata.to_dict().items() if key != "attributes"
    }
    if "pickle" in str(encoding).lower():
        raise InputError(f"{label}is pickled, and pickles are never loaded")
    return np.asarray(array[...])
