"""Say in words whether a model explains its data."""

import numpy as np

from distwri.arrays import Array, Reals

_SKIPPED_SHARE = 0.1  # of the traces at the lowest frequency
_POOR_FIT = 0.5


def verdict(frequencies: Reals, observed: Array, predicted: Array) -> list[str]:
    """Judge (F, K, L) data, with NaN for the traces that were left out."""
    lowest = int(np.argmin(frequencies))
    turns = (observed * predicted.conj())[lowest]
    skipped = np.mean(turns[~np.isnan(turns)].real < 0)
    # The median, because a few strong traces near the sources would hide all the others.
    with np.errstate(divide="ignore", invalid="ignore"):
        typical = np.nanmedian(abs(predicted / observed - 1))
    finding = (
        f"{skipped:.0%} of the traces at {frequencies[lowest]:g} Hz are over a quarter cycle off"
    )
    warnings = [f"Warning: cycles look skipped: {finding}."] * int(skipped > _SKIPPED_SHARE)
    if typical > _POOR_FIT:
        warnings.append(f"Warning: the data is not fitted: the median trace is {typical:.0%} off.")
    return warnings or [
        f"The data is fitted: the median trace is {typical:.0%} off, and {finding}. "
        "That says nothing of the parts of the model that the waves do not reach."
    ]
