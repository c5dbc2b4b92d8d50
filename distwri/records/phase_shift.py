"""A gather's dispersion image, by the phase-shift method."""

import numpy as np

from distwri.arrays import Reals, safe_ratio


def dispersion_image(
    traces: Reals, times: Reals, offsets: Reals, frequencies: Reals, speeds: Reals
) -> Reals:
    """(speeds, frequencies) from 0 to 1: how far the (L, T) traces are in phase at each speed."""
    spectra = np.nan_to_num(traces) @ np.exp(2j * np.pi * np.outer(times, frequencies))
    turns = safe_ratio(spectra, abs(spectra))
    delays = np.outer(1 / speeds, offsets)
    pairs = zip(frequencies, turns.T, strict=True)
    stacks = [np.exp(-2j * np.pi * frequency * delays) @ own for frequency, own in pairs]
    return abs(np.transpose(stacks)) / len(turns)
