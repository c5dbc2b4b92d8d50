"""The few numbers by which a result is judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distwri.appraisal.examination import Examination
from distwri.arrays import Reals
from distwri.inversion.comparison import Comparison
from distwri.objectives.gains import median


@dataclass(frozen=True)
class Measures:
    """Shares from 0 to 1. What cannot be measured is NaN."""

    # Of the start's misfit on the fitted traces, or for elastic waves of those traces themselves.
    explained: float  # below 0 if the misfit has grown
    explained_unseen: float  # the same on the held-out traces
    by_frequency: Sequence[float]  # and that at each frequency
    skipped: float  # of the traces at the lowest frequency that are over a quarter cycle off
    off: float  # the median trace's residual over its amplitude


def measures_of(examination: Examination) -> Measures:
    before, after = examination.before, examination.after
    residuals = np.concatenate([np.ravel(abs(e.ratios - 1) / abs(e.ratios)) for e in after])
    # (start or result, frequency, fitted or held out), as shares of what predicting nothing leaves
    misfits = np.array([[(e.fitted_misfit, e.held_out_misfit) for e in m] for m in (before, after)])
    if examination.elastic:
        misfits[0] = np.where(np.isnan(misfits[0]), np.nan, 1.0)
    return Measures(
        _explained(misfits[..., 0]),
        _explained(misfits[..., 1]),
        [_explained(each[:, 1:]) for each in misfits.swapaxes(0, 1)],
        _skipped(after[0]) if examination.waves else math.nan,
        median(residuals).item(),
    )


def _explained(misfits: Reals) -> float:
    before, after = np.nansum(misfits, axis=1)
    if np.isnan(misfits).all():
        return math.nan
    return float(1 - after / before) if before else 0.0


def _skipped(comparison: Comparison) -> float:
    """Each trace counts by its weighted energy, up to the typical one: noise has no cycles."""
    ratios = comparison.ratios
    used = ~np.isnan(ratios)
    if not used.any():
        return math.nan
    energies = abs(comparison.weights * comparison.data)[used] ** 2
    return float(np.average(ratios[used].real < 0, weights=energies.clip(max=np.median(energies))))
