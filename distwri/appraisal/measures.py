"""The few numbers by which a result's fit is judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distwri.appraisal.examination import Examination
from distwri.arrays import Reals
from distwri.inversion.comparison import Comparison
from distwri.objectives.gains import median

_CLEAR = 2.0  # times its noise, from which a trace has a phase to speak of


@dataclass(frozen=True)
class Measures:
    """Shares up to 1. What cannot be measured is NaN."""

    of_fitted: float  # what is explained of those traces, by the misfit of predicting nothing
    of_unseen: float  # and of the held-out ones
    # These three take the worse of the two, less the standard error of so few held-out traces.
    explained: float
    by_frequency: Sequence[float]
    gained: float  # of the start's misfit
    change: float  # in the share of the data that is explained: the better of the two
    skipped: float  # of the traces at the lowest frequency that are over a quarter cycle off
    off: float  # the median trace's residual over its amplitude
    noise: float  # the median trace's noise, from ahead of its arrival, over its residual


def measures_of(examination: Examination) -> Measures:
    after, noise = examination.after, examination.noise_levels
    residuals = np.array([abs(each.data - each.predicted)[0] for each in after])
    amplitudes = np.array([abs(each.data[0]) for each in after])
    # (start or result, frequency, fitted or held out)
    misfits = np.array(
        [[(e.fitted_misfit, e.held_out_misfit) for e in m] for m in (examination.before, after)]
    )
    counts, (first, last) = np.isfinite(misfits[1]).sum(axis=0), np.nansum(misfits, axis=1)
    unseen = np.count_nonzero(after[0].held_out & np.isfinite(amplitudes).any(axis=0))
    allowance = np.array([1, 1 - 1 / math.sqrt(unseen + 1)])
    with np.errstate(all="ignore"):
        left, gained = last / counts, np.where(first > 0, 1 - allowance * last / first, 0.0)
        off = median(np.where(amplitudes > 0, residuals / amplitudes, np.nan)).item()
        noisy = math.nan if noise is None else median(noise / residuals).item()
    return Measures(
        of_fitted=float(1 - left[0]),
        of_unseen=float(1 - left[1]),
        explained=float(1 - np.fmax(*(allowance * left))),
        by_frequency=(1 - np.fmax(*(allowance * misfits[1]).T)).tolist(),
        gained=float(gained[counts > 0].min(initial=1.0)),
        change=float(((first - last)[counts > 0] / counts[counts > 0]).max(initial=-1.0)),
        skipped=_skipped(after[0], 0.0 if noise is None else noise[0])
        if examination.waves
        else math.nan,
        off=off,
        noise=noisy,
    )


def _skipped(comparison: Comparison, noise: Reals | float) -> float:
    """Each trace counts by its weighted energy, up to the typical one: noise has no cycles."""
    ratios = comparison.ratios
    used = ~np.isnan(ratios) & (abs(comparison.data) > _CLEAR * noise)
    if not used.any():
        return math.nan
    energies = abs(comparison.weights * comparison.data)[used] ** 2
    return float(np.average(ratios[used].real < 0, weights=energies.clip(max=np.median(energies))))
