"""The trace weighting factor N: one count of a trace's samples stands for 2^−N volts."""

import logging
from pathlib import Path

import numpy as np
from segyio import TraceField

from distwri.arrays import Array
from distwri.formats.kinds.segy.decoding import read_fields, read_samples, sample_type
from distwri.formats.kinds.segy.layout import FileLayout

log = logging.getLogger(__name__)

_LARGEST = 96  # beyond it, samples would leave the range of single precision
_EXAMINED_PAIRS = 32


def weighting_exponents(path: Path, layout: FileLayout) -> Array | None:
    """Each trace's N, or None if the samples are to stay as they are."""
    (exponents,) = read_fields(path, layout, [TraceField.TraceWeightingFactor]).values()
    if not exponents.any():
        return None
    if (largest := np.abs(exponents).max()) > _LARGEST:
        log.warning("%s: bytes 169-170 hold %d, which is no weighting factor", path.name, largest)
        return None
    if sample_type(layout).kind == "f" and not _evens_out(path, layout, exponents):
        return None
    log.info("%s: the traces are scaled by their weighting factors", path.name)
    return exponents.astype(np.int8)


def _evens_out(path: Path, layout: FileLayout, exponents: Array) -> bool:
    """Whether the factors bring neighbouring traces' strengths closer.

    Programs that turn integers into floats apply the factors, yet often leave them in the headers.
    """
    changes = np.flatnonzero(np.diff(exponents))
    closer = 0
    for trace in changes[:: max(len(changes) // _EXAMINED_PAIRS, 1)]:
        pair = np.array([trace, trace + 1])
        with np.errstate(all="ignore"):
            levels = np.log2(read_samples(path, layout, pair).astype(float).std(axis=1))
            gain = np.ptp(levels) - np.ptp(levels - exponents[pair])
        closer += np.sign(np.nan_to_num(gain))
    return bool(closer > 0)
