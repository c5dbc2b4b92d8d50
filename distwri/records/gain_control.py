"""Recognise records that were saved after automatic gain control."""

import numpy as np

from distwri.arrays import Reals, safe_ratio

PIECES, PIECES_IN_A_STRETCH = 48, 6  # of a record
FEWEST_SAMPLES = 4  # in a piece
EVEN = 1.3  # the loud stretches of a gather over the median one
HUSH = 0.3  # of a trace's usual level; noise alone has no such piece

GAIN_CONTROL = (
    "The records seem to have had automatic gain control. Their first breaks can be picked, but "
    "their amplitudes are not those of any medium; give the records as they were before it."
)


def is_gain_controlled(traces: Reals) -> bool:
    """Whether a gather is equally loud everywhere, but for a hush ahead of each arrival."""
    traces, length = traces[traces.any(axis=1)], traces.shape[1] // PIECES
    if length < FEWEST_SAMPLES or not len(traces):
        return False
    pieces = np.var(traces[:, : PIECES * length].reshape(len(traces), PIECES, -1), axis=2)
    squares = traces[:, : PIECES * length] ** 2
    stretches = squares.reshape(len(traces), PIECES // PIECES_IN_A_STRETCH, -1).mean(axis=2)
    usual, loud = np.quantile(stretches, [0.5, 0.95])
    hush = safe_ratio(np.min(pieces, axis=1, where=pieces > 0, initial=np.inf), pieces.mean(axis=1))
    return bool(loud < EVEN**2 * usual and np.median(hush) < HUSH**2)
