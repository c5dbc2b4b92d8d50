"""Trace weights that make near and far, loud and soft traces count alike, unless they are noise."""

from itertools import pairwise

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.records.filters import medians_of
from distwri.records.spectra import Spectra

_OFFSET_BINS = 24
_FEWEST_IN_A_BIN = 20
_SWEEPS = 2  # of fitting the curve and the levels in turn
_MODELLING_ERROR = 0.2  # of a trace's amplitude: noise below this is not what limits the fit


def balanced_weights(spectra: Spectra, offsets: Reals, decay: Reals, usable: Flags) -> Reals:
    """Return (F, K, L) weights: one over the error to expect, scaled to about one over amplitude.

    `decay` (K, L) is the factor by which Laplace damping lowers each trace's first arrival.
    """
    weights = np.zeros(spectra.data.shape)
    for row, data, noise, wanted in zip(weights, spectra.data, spectra.noise, usable, strict=True):
        kept = wanted & (abs(data) > 0)
        if kept.any():
            typical = _typical(abs(data[kept]) / decay[kept], np.nonzero(kept)[0], offsets[kept])
            row[kept] = 1 / np.hypot(typical * decay[kept], noise[kept] / _MODELLING_ERROR)
    return weights


def _typical(amplitudes: Reals, shots: Array, offsets: Reals) -> Reals:
    """Each trace's typical amplitude: its shot's level times a curve in offset, by medians."""
    logs, order = np.log(amplitudes), np.argsort(offsets, kind="stable")
    bins = np.array_split(order, min(_OFFSET_BINS, max(len(order) // _FEWEST_IN_A_BIN, 1)))
    gathers = list(pairwise([0, *np.flatnonzero(np.diff(shots)) + 1, len(shots)]))
    centres, levels = [np.median(offsets[each]) for each in bins], np.zeros(len(logs))
    for _ in range(_SWEEPS):
        levelled = logs - levels
        curve = np.interp(offsets, centres, [np.median(levelled[each]) for each in bins])
        rest = logs - curve
        for start, stop in gathers:
            levels[start:stop] = medians_of(rest[None, start:stop])
    return np.exp(levels + curve)
