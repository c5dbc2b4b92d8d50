"""Which traces are kept out of the fit, to judge it by."""

import numpy as np

from distwri.arrays import Flags

GOLDEN_STEP = (3 - 5**0.5) / 2  # its multiples fill a circle evenly, however many there are


def held_out_traces(shots: int, receivers: int, share: float) -> Flags:
    """(K, L): one run of neighbouring channels in each shot, in another place from shot to shot.

    Single traces would be no test, since their neighbours say nearly the same. Whole shots would
    cost a small survey too much.
    """
    places = (np.arange(receivers) + 0.5) / receivers  # along the spread, from 0 to 1
    shifts = GOLDEN_STEP * np.arange(1, shots + 1)
    return (places + shifts[:, None]) % 1 < share
