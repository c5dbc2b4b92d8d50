"""Names for the kinds of array that pass between the parts."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Reals: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sparse.sparray
Columns: TypeAlias = Array | Sparse  # (unknowns, experiments); point sources stay sparse


def dense(columns: Columns, dtype: Any = None) -> Array:
    """Return the columns as a C-ordered array, copying only when that is needed."""
    if isinstance(columns, np.ndarray):
        return np.ascontiguousarray(columns, dtype)
    return columns.astype(dtype or columns.dtype).toarray(order="C")


def even_slices(count: int, parts: int) -> list[slice]:
    """Cut range(count) into consecutive slices whose lengths differ by one at most."""
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def batches(count: int, largest: int) -> list[slice]:
    """Cut range(count) into the fewest even slices that are no longer than `largest`."""
    return even_slices(count, -(-count // largest))
