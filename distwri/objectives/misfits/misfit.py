"""What every misfit provides. It acts on weighted traces, one by one."""

from pkgutil import resolve_name
from typing import Protocol

import numpy as np

from distwri.arrays import Array, Reals
from distwri.catalogue import MISFITS
from distwri.job.settings import LEAST_SQUARES

BARE_PHASE = "bare-phase"  # no job names it, since it cannot estimate a source
_HOMES = {BARE_PHASE: "distwri.objectives.misfits.phase:bare_phase"}


class Misfit(Protocol):
    def evaluate(self, predicted: Array, observed: Array) -> tuple[Reals, Array]:
        """Return each trace's value, and the slope g for which it changes by Re ḡ δpredicted."""

    def stiffness(self, observed: Array) -> Reals:
        """About the largest curvature near a perfect fit, where least squares has one."""


def misfit_for(name: str | None, data: Array, weights: Reals) -> Misfit | None:
    """The named misfit, on the scale of one frequency's data: its median weighted amplitude.

    Least squares gives None, since it needs no iteration on the receivers.
    """
    if name is None or name == LEAST_SQUARES:
        return None
    amplitudes = np.nan_to_num(abs(weights * data))
    typical = float(np.median(amplitudes[amplitudes > 0])) if amplitudes.any() else 1.0
    return resolve_name((MISFITS | _HOMES)[name])(typical)
