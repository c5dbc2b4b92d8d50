"""Raw floats with no header: what a model file is when no registered format claims it."""

import json
import logging
import math
from pathlib import Path

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.format import Format, ModelHints
from distwri.formats.numpy_files import require_numbers
from distwri.physics.grid import AXIS_NAMES

log = logging.getLogger(__name__)

_PLAUSIBLE_SIZES = 1e-20, 1e20
_CLEAR_MARGIN = 0.1  # in the share of implausible values, by which the other byte order must win
_FAR_SMOOTHER = 4.0  # times
_EXAMINED_VALUES = 2**22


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


def _read_model(path: Path, hints: ModelHints) -> Array:
    values = read_raw(path, hints)
    if _other_order_is_smoother(values.squeeze()):
        axes = hints.axes or AXIS_NAMES[values.squeeze().ndim]
        log.warning(
            "%s is far smoother with its axes in the other order; if it looks scrambled in "
            "`check --plot`, set shape = %s and axes = %s",
            *(path, list(values.shape[::-1]), json.dumps(axes[::-1])),
        )
    return values


def _other_order_is_smoother(values: Array) -> bool:
    """Whether the values come in runs as long as the first axis, and not as the last."""
    if values.ndim not in (2, 3) or min(values.shape) < 3 or values.shape[0] == values.shape[-1]:
        return False
    other, given = values.shape[0], values.shape[-1]
    with np.errstate(invalid="ignore"):
        flat = np.nan_to_num(values.ravel()[:_EXAMINED_VALUES].astype(float), posinf=0, neginf=0)
    strides = (1, *values.shape[1:-1])  # in runs, along the slower axes
    if len(flat) <= 2 * strides[-1] * max(other, given):
        return False

    def change(lag: int) -> float:
        return float(np.mean(abs(flat[lag:] - flat[:-lag])))

    # Each run is like its neighbour along some axis, and far less like the values half a run on.
    repeats = any(
        change(runs * other)
        < min(change(runs * given), change(runs * other - other // 2) / _FAR_SMOOTHER)
        for runs in strides
    )
    # Or each run ends with a jump, as from a model's bottom to its top, inside the given rows.
    ends = np.arange(other, len(flat), other)
    ends = ends[ends % given != 0]
    steps_at_ends = abs(flat[ends] - flat[ends - 1])
    jumps = len(ends) > 0 and np.median(steps_at_ends) > _FAR_SMOOTHER * change(1)
    return bool(repeats or jumps)


FORMAT = Format("raw", (), read_model=_read_model)
