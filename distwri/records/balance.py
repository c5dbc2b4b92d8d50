"""Trace weights that make near and far, loud and soft traces count alike, unless they are noise."""

import numpy as np

from distwri.arrays import Array, Flags, Reals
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
    gathers = np.split(np.arange(len(shots)), np.flatnonzero(np.diff(shots)) + 1)
    centres, levels = [np.median(offsets[each]) for each in bins], np.zeros(len(logs))
    for _ in range(_SWEEPS):
        curve = np.interp(offsets, centres, [np.median((logs - levels)[each]) for each in bins])
        for gather in gathers:
            levels[gather] = np.median((logs - curve)[gather])
    return np.exp(levels + curve)
