"""Raw floats with no header: what a model file is when no registered format claims it."""

import math
from pathlib import Path

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.format import Format, ModelHints
from distwri.formats.numpy_files import (
    require_numbers,
)

_PLAUSIBLE_SIZES = 1e-20, 1e20
_CLEAR_MARGIN = 0.1  # in the share of implausible values, by which the other byte order must win


def read_raw(path: Path, hints: ModelHints, offset: int = 0) -> Array:
    dtype, size = np.dtype(hints.dtype), path.stat().st_size - offset
    if hints.shape is None or math.prod(hints.shape) * dtype.itemsize != size:
        claim = (
            f"{math.prod(hints.shape):,} would fill the shape {hints.shape}"
            if hints.shape
            else "`shape` must give its shape"
        )
        raise InputError(
            f"holds {size / dtype.itemsize:,.12g} raw values of type {dtype.str}, but {claim}"
        )
    require_numbers(hints.shape, dtype)
    values = np.fromfile(path, dtype, offset=offset)
    if implausible_share(values) > _CLEAR_MARGIN + implausible_share(values.byteswap()):
        raise InputError(f'has the other byte order; set dtype = "{dtype.newbyteorder().str}"')
    return values.reshape(hints.shape)


def implausible_share(values: Array) -> float:
    """The share of values that are absurdly large or small, as in the wrong byte order."""
    smallest, largest = _PLAUSIBLE_SIZES
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values)
        plausible = (sizes == 0) | ((sizes > smallest) & (sizes < largest))
    return float(np.mean(~plausible))


FORMAT = Format("raw", (), read_model=read_raw)
