"""A refraction model of the picks, which needs no grid: it says where a first break should be.

A time is a curve against offset, plus a term for its shot and one for its receiver, plus what its
neighbours and their reciprocals have left over. So a shot that fired off time misleads no other.
"""

import numpy as np

from distwri.arrays import MEDIAN_TO_DEVIATION, Array, Flags, Reals
from distwri.records.filters import medians_of
from distwri.records.neighbours import nearest
from distwri.records.patches import Patch, Patches

KNOTS = 24  # of the curve
FEWEST_AT_A_KNOT, FEWEST_IN_A_TERM = 4, 4  # picks
SWEEPS = 4
NEIGHBOURS = 8


def modelled_times(
    patches: Patches, times: Reals, known: Flags, sensors: Array
) -> tuple[Reals, Reals]:
    """(K, L) times by the model of the known ones, and how far their neighbours miss it."""
    both = patches.apply(_modelled, known, times, sensors)
    return both[..., 0], both[..., 1]


def _modelled(patch: Patch, known: Flags, times: Reals, sensors: Array) -> Reals:
    offsets, shots = patch.offsets, np.indices(times.shape)[0]
    sensors = np.unique(sensors, return_inverse=True)[1].reshape(times.shape)
    of_shots, of_sensors = np.zeros((2, *times.shape))
    for _ in range(SWEEPS):
        curve = curve_through(offsets, times - of_shots - of_sensors, known)
        of_shots = _terms(shots, times - curve - of_sensors, known)
        of_sensors = _terms(sensors, times - curve - of_shots, known)
    model = curve + of_shots + of_sensors
    left, scatter = _left_nearby(patch, known, times - model)
    return np.stack([model[patch.own] + left, scatter], axis=-1)


def curve_through(offsets: Reals, times: Reals, known: Flags) -> Reals:
    """Against offset, by the medians of groups. Those are small near the source, where it bends."""
    order = np.argsort(offsets[known], kind="stable")
    pairs = np.column_stack([offsets[known], times[known]])[order]
    count = int(np.clip(len(pairs) // FEWEST_AT_A_KNOT, 1, KNOTS))
    shares = np.arange(1, count) / count
    spare = len(pairs) - FEWEST_AT_A_KNOT * count
    cuts = FEWEST_AT_A_KNOT * np.arange(1, count) + (spare * shares**2).astype(int)
    knots, values = np.transpose([np.median(group, axis=0) for group in np.split(pairs, cuts)])
    earlier = max(len(knots) - 3, 0)
    span = knots[-1] - knots[earlier]
    slope = (values[-1] - values[earlier]) / span if span > 0 else 0.0
    return np.interp(offsets, knots, values) + slope * np.maximum(offsets - knots[-1], 0)


def _terms(groups: Array, values: Reals, known: Flags) -> Reals:
    """For each trace, the median of its group's known values; 0 if they are too few."""
    ranked = values[known][np.lexsort([values[known], groups[known]])]
    counts = np.bincount(groups[known], minlength=groups.max() + 1)
    firsts, enough = np.cumsum(counts) - counts, counts >= FEWEST_IN_A_TERM
    medians = np.zeros(len(counts))
    lower, upper = (ranked[(firsts + (counts - step) // 2)[enough]] for step in (1, 0))
    medians[enough] = (lower + upper) / 2
    return medians[groups]


def _left_nearby(patch: Patch, known: Flags, left: Reals) -> tuple[Reals, Reals]:
    """The median of what the other traces near each own one leave, and its scatter."""
    ends = patch.positions[known]
    ends = np.concatenate([ends, np.roll(ends, ends.shape[1] // 2, axis=1)])  # and reciprocals
    traces = np.tile(np.flatnonzero(known), 2)
    own = np.flatnonzero(np.broadcast_to(patch.own[:, None], known.shape))
    near = traces[nearest(ends, patch.positions.reshape(left.size, -1)[own], NEIGHBOURS + 1)]
    others = np.argsort(near == own[:, None], axis=1, kind="stable")[:, :-1]
    values = left.ravel()[np.take_along_axis(near, others, axis=1)]
    medians = medians_of(values)
    scatter = MEDIAN_TO_DEVIATION * medians_of(np.abs(values - medians[:, None]))
    return medians.reshape(-1, left.shape[1]), scatter.reshape(-1, left.shape[1])
