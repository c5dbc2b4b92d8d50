"""The trace weighting factor N: one count of a trace's samples stands for 2^−N volts."""

import logging

import numpy as np

from distwri.arrays import Array
from distwri.formats.kinds.segy.decoding import read_samples, sample_type
from distwri.formats.kinds.segy.layout import FileLayout
from distwri.formats.remote import AnyPath

log = logging.getLogger(__name__)

_LARGEST = 96  # beyond it, samples would leave the range of single precision
_EXAMINED_PAIRS = 32


def is_weighted(path: AnyPath, layout: FileLayout, exponents: Array) -> bool:
    """Whether the samples are to be scaled, given each trace's N."""
    if not exponents.any():
        return False
    if (largest := np.abs(exponents).max()) > _LARGEST:
        log.warning("%s: bytes 169-170 hold %d, which is no weighting factor", path.name, largest)
        return False
    if sample_type(layout).kind == "f" and not _evens_out(path, layout, exponents):
        return False
    log.info("%s: the traces are scaled by their weighting factors", path.name)
    return True


def _evens_out(path: AnyPath, layout: FileLayout, exponents: Array) -> bool:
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
