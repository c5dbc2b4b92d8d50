"""The noise in the data, from what a result leaves unexplained. Wrong physics counts as noise."""

import math
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.inversion.comparison import Comparison
from distwri.objectives.gains import unit_turns
from distwri.records.neighbours import of_neighbours

_FEWEST_HELD_OUT = 20  # at each frequency; fewer give no level
_OUTLIER = 4.0  # times the median residual, which one Gaussian residual in 65,000 passes
_MOST_CORRELATION = 0.95
_EXACT = 1e-4  # of the data: a closer fit is no sign of a closer model


@dataclass(frozen=True, eq=False)
class Noise:
    """Arrays have one value for each frequency."""

    levels: Reals  # the rms of the weighted residuals
    shares: Reals  # the same, over that of the weighted data
    repeats: Reals  # so many neighbouring traces share an error, and count as one
    unseen: bool  # whether it comes from held-out traces

    @property
    def deviations(self) -> Reals:
        """Of independent noise that would hide as much."""
        return self.levels * np.sqrt(self.repeats)


def noise_of(comparison: Comparison, neighbours: Array) -> Noise:
    live = ~np.isnan(comparison.data) & (comparison.weights > 0)
    unseen = bool((live & comparison.held_out).sum(axis=(1, 2)).min() >= _FEWEST_HELD_OUT)
    used = live & comparison.held_out if unseen else live
    data, predicted = (
        np.where(used, comparison.weights * each, 0)
        for each in (comparison.data, comparison.predicted)
    )
    # An error of the modelling turns with the wave, and shows as common only once that is undone.
    errors = (data - predicted) * unit_turns(predicted).conj()
    errors = np.array(list(map(_without_outliers, errors, used)))
    sizes, levels = (
        np.linalg.norm(each, axis=(1, 2)) / np.sqrt(used.sum(axis=(1, 2)))
        for each in (data, errors)
    )
    levels = np.maximum(levels, _EXACT * sizes)
    nearest = np.nan_to_num(of_neighbours(errors, neighbours[..., :1]).sum(axis=-1))
    return Noise(levels, levels / sizes, np.array(list(map(_repeats, errors, nearest))), unseen)


def _without_outliers(errors: Array, used: Flags) -> Array:
    limit = _OUTLIER * np.median(abs(errors[used]))
    return np.minimum(abs(errors), limit) * unit_turns(errors)


def _repeats(errors: Array, nearest: Array) -> float:
    """(1 + ρ)/(1 − ρ), as for a series in which each term keeps the share ρ of the one before."""
    paired = (errors != 0) & (nearest != 0)
    own, other = errors[paired], nearest[paired]
    if not len(own):
        return 1.0
    correlation = np.vdot(own, other).real / (np.linalg.norm(own) * np.linalg.norm(other))
    correlation = np.clip(correlation - 1 / math.sqrt(len(own)), 0, _MOST_CORRELATION)  # chance
    return float((1 + correlation) / (1 - correlation))
