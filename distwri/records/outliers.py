"""Trace editing on spectra, where a bad trace shows only by its size."""

import numpy as np

from distwri.arrays import Array, Flags
from distwri.records.neighbours import of_neighbours

_TOO_STRONG = 4.0  # interference and gains make no trace stand this far above its neighbours


def strong_traces(balanced: Array, neighbours: Array) -> Flags:
    """Flag the (F, K, L) values that tower over their neighbours. NaN is not recorded.

    `balanced` is free of geometric spreading. The second largest neighbour counts, so that two
    bad traces side by side do not hide each other.
    """
    amplitudes = np.nan_to_num(abs(balanced))
    if neighbours.shape[-1] < 2:
        return np.zeros(amplitudes.shape, bool)
    flags = np.empty(amplitudes.shape, bool)
    for own, found in zip(amplitudes, flags, strict=True):
        around = np.sort(of_neighbours(own, neighbours), axis=-1)[..., -2]
        found[...] = (own > _TOO_STRONG * around) & (around > 0)
    return flags
