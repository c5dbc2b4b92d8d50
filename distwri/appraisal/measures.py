"""The few numbers by which a result is judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distwri.appraisal.examination import Examination
from distwri.inversion.comparison import Comparison
from distwri.objectives.gains import median


@dataclass(frozen=True)
class Measures:
    """Shares from 0 to 1. What cannot be measured is NaN."""

    explained: float  # of the start's misfit, on the fitted traces; below 0 if it has grown
    explained_unseen: float  # the same on the held-out traces
    skipped: float  # of the traces at the lowest frequency that are over a quarter cycle off
    off: float  # the median trace's residual over its amplitude


def measures_of(examination: Examination) -> Measures:
    before, after = examination.before, examination.after
    residuals = np.concatenate([np.ravel(abs(e.ratios - 1) / abs(e.ratios)) for e in after])
    return Measures(
        _explained([[each.fitted_misfit for each in model] for model in (before, after)]),
        _explained([[each.held_out_misfit for each in model] for model in (before, after)]),
        _skipped(after[0]) if examination.waves else math.nan,
        median(residuals).item(),
    )


def _explained(misfits: Sequence[Sequence[float]]) -> float:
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
