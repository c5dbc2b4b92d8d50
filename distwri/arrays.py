"""The kinds of array that pass between the parts, and conversions to them."""

import hashlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from distwri.errors import InputError

Array: TypeAlias = NDArray[Any]
Reals: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sparse.sparray
Columns: TypeAlias = Array | Sparse  # (unknowns, experiments); point sources stay sparse

MOST_VALUES = 2**28  # in one array, unless the size of its file bears out more
MEDIAN_TO_DEVIATION = 1.4826  # standard deviation over median absolute deviation, if normal
_DIGESTED_VALUES = 2**20  # at a time
_OTHER_UNIT = 100.0  # a gap this wide among the sizes of values shows them to be of two kinds


def dense(columns: Columns, dtype: Any = None) -> Array:
    """Return the columns as a C-ordered array, copying only when that is needed."""
    if isinstance(columns, np.ndarray):
        return np.ascontiguousarray(columns, dtype)
    return columns.astype(dtype or columns.dtype).toarray(order="C")


def sparse_tensor(
    values: Array, places: tuple[Array, ...], shape: tuple[int, ...]
) -> sparse.coo_array:
    """Keep these very arrays. SciPy's constructor would copy the places as 64-bit integers."""
    tensor = sparse.coo_array(shape, dtype=values.dtype)
    tensor.data, tensor.coords, tensor.has_canonical_format = values, places, False
    return tensor


def even_slices(count: int, parts: int) -> list[slice]:
    """Cut range(count) into consecutive slices whose lengths differ by one at most."""
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def ceil_divide(count: int, size: int) -> int:
    """How many parts of this size it takes to hold `count` things."""
    return (count + size - 1) // size


def batches(count: int, largest: int) -> list[slice]:
    """Cut range(count) into the fewest even slices that are no longer than `largest`."""
    return even_slices(count, ceil_divide(count, largest))


def real_array(values: ArrayLike, label: str) -> Reals:
    """Return C-ordered doubles, refusing anything but real numbers."""
    try:
        array: Array = np.asarray(values)
    except ValueError:
        raise InputError(f"{label} must be a rectangular array") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{label} must hold real numbers, not {array.dtype}")
    with np.errstate(invalid="ignore"):  # a damaged file may hold a signalling NaN
        return np.array(array, float, order="C")


def unrepeated(values: Array) -> Array:
    """A broadcast view, with length one along the axes on which it only repeats itself."""
    return values[(*(slice(None if stride else 1) for stride in values.strides), ...)]


def compacted(values: Array) -> Array:
    """A read-only view of equal values, which takes no memory along the axes that change none."""
    least = unrepeated(values)
    for axis in range(values.ndim):
        if least.shape[axis] > 1 and (least == (first := least.take([0], axis))).all():
            least = first
    return np.broadcast_to(least, values.shape)


def safe_ratio(above: Array, below: Array) -> Array:
    """Divide, with zero wherever the divisor is zero."""
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)


def typical_sizes(values: Reals) -> Reals:
    """For each value, the mean size of those of its kind, such as moduli beside densities.

    Values that change sign pass through every small size, so they are all of one kind.
    """
    sizes = np.sort(abs(values[values != 0]))
    if not len(sizes):
        return np.ones(values.shape)
    gaps = (sizes[1:] > _OTHER_UNIT * sizes[:-1]) & (values.min() >= 0)
    kinds = np.split(sizes, np.flatnonzero(gaps) + 1)
    means = np.array([kind.mean() for kind in kinds])
    return means[np.searchsorted([kind[-1] for kind in kinds], abs(values))]


def digest(array: Array) -> str:
    """Identify an array's shape and values, whatever its memory layout or its NaNs' bits."""
    total = hashlib.sha256(repr(array.shape).encode())
    rows = np.atleast_1d(array)
    for part in batches(len(rows), max(_DIGESTED_VALUES // max(rows[:1].size, 1), 1)):
        values = np.where(np.isnan(rows[part]), np.nan, rows[part]) + 0.0  # which turns −0 into 0
        total.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes())
    return total.hexdigest()


def rows_times(factors: Array, matrix: Sparse) -> Sparse:
    """diag(factors) @ matrix, for compressed rows."""
    values = matrix.data * factors.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def spanning(ranges: list[range]) -> range:
    return range(min(each.start for each in ranges), max(each.stop for each in ranges))
