"""How large a change each node is expected to have, given what the stage before has found.

To fit under such a prior again and again is to minimise a logarithm of the change's local size, by
reweighted least squares. A change that stands well above the noise is all but untouched, and one
that does not dwindles from stage to stage. The noise sets that threshold, so there is no weight.
"""

from enum import Enum

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.media.waves import Waves
from distwri.time_lapse.unknowns import Blur

_AT_FIRST = 0.04  # of squared slowness, and so 2% of velocity
_TRUST = 0.6  # a change then lasts if it is over 2 / 0.6 times the noise
_LEAST = 1e-5


class Aim(Enum):
    COMMON = "for one model"  # else ground that only a monitor sees would begin as a change
    ANYWHERE = "looking for a change"
    FOCUSED = "narrowing the change down"


def may_change(waves: Waves) -> Flags:
    """Shaped like the grid. A node on an absorbing edge stands for all that lies beyond it too, so
    a change there is no small one, though it would count as that."""
    absorbs = np.ones((len(waves.grid.shape), 2), int)
    absorbs[0] = not waves.has_free_top, not waves.job.physics.free_bottom
    return np.pad(np.ones(waves.grid.shape - absorbs.sum(axis=1), bool), absorbs)


def deviations_for(aim: Aim, changes: Reals, blur: Blur) -> Reals:
    if aim is not Aim.FOCUSED:
        return np.full(changes.shape, _AT_FIRST)
    return np.hypot(_TRUST * np.sqrt(blur.mean(changes**2).clip(0)), _LEAST)
