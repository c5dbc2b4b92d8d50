"""Which traces lie next to which, in any layout, and what they say of each other's times."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import MEDIAN_TO_DEVIATION, Array, Flags, Reals, batches
from distwri.records.filters import medians_of
from distwri.records.patches import Patch, Patches

NEIGHBOURS = 12  # enough to outvote a few bad ones
BATCH = 2_000  # traces whose pairs of neighbours are held at once
NEAREST_RECEIVERS = 4  # in a trace's own shot
COMPANY = 1 / 3  # of a trace's neighbours
SLOW_QUANTILE, SLOW_MARGIN = 0.02, 0.9  # of offset over time, and the share of it that is allowed
HOPS = 8  # from neighbour to neighbour; a bound from further off is too slack to matter


def nearest(known: Reals, wanted: Reals, count: int) -> Array:
    """(N, n) rows of `known` nearest to each row of `wanted`; n is `count` if there are so many."""
    count = min(count, len(known))
    return KDTree(known).query(wanted, count)[1].reshape(len(wanted), count)


def nearest_receivers(receivers: Reals, shots: int) -> Array:
    """(K, L, some): the places along L of each trace's nearest others in its own shot."""
    count = min(NEAREST_RECEIVERS, receivers.shape[-2] - 1)

    def within(points: Reals) -> Array:
        return nearest(points, points, count + 1)[:, 1:]  # the nearest is the point itself

    if receivers.ndim == 2:
        return np.broadcast_to(within(receivers), (shots, len(receivers), count))
    return np.array([within(points) for points in receivers])


def of_neighbours(values: Array, neighbours: Array) -> Array:
    """Look up (..., K, L) values at each trace's `nearest_receivers`, as (..., K, L, some)."""
    return values[..., np.arange(len(neighbours))[:, None, None], neighbours]


def has_company(patches: Patches, flags: Flags, good: Flags, asked: Flags | None = None) -> Flags:
    """The flagged traces, or the `asked`, of whose good neighbours over a third are flagged."""
    asked = flags if asked is None else asked
    return patches.apply(_has_company, good, flags, asked) if asked.any() else asked


def _has_company(patch: Patch, good: Flags, flags: Flags, asked: Flags) -> Flags:
    kept = asked & patch.own[:, None]
    if kept.any():
        neighbours = nearest(patch.positions[good], patch.positions[kept], NEIGHBOURS)
        kept[kept] = np.mean(flags[good][neighbours], axis=1) > COMPANY
    return kept[patch.own]


def predicted_times(
    patches: Patches, times: Reals, known: Flags, slowest: float, count: int = NEIGHBOURS
) -> tuple[Reals, Reals]:
    """Predict each trace's first break from its known neighbours; also return their scatter.

    The prediction lies on a robust line of time against offset through those neighbours.
    """
    both = patches.apply(partial(_predicted, slowest=slowest, count=count), known, times)
    return both[..., 0], both[..., 1]


def _predicted(patch: Patch, known: Flags, times: Reals, slowest: float, count: int) -> Reals:
    offsets, own_offsets = patch.offsets, patch.offsets[patch.own].ravel()
    wanted = patch.positions[patch.own].reshape(len(own_offsets), -1)
    neighbours = nearest(patch.positions[known], wanted, count)
    known_offsets, known_times = offsets[known], times[known]
    predictions, scatter = np.empty((2, len(wanted)))
    for rows in batches(len(wanted), BATCH):
        near = neighbours[rows]
        spans = known_offsets[near] - own_offsets[rows, None]
        slopes = np.clip(_median_slopes(spans, known_times[near]), 0, 1 / slowest)
        moved = known_times[near] - slopes[:, None] * spans
        predictions[rows] = medians_of(moved)
        scatter[rows] = MEDIAN_TO_DEVIATION * medians_of(np.abs(moved - predictions[rows, None]))
    return np.stack([predictions, scatter], axis=-1).reshape(-1, times.shape[1], 2)


def _median_slopes(spans: Reals, times: Reals) -> Reals:
    """Theil and Sen's slope for each row, with every pair weighted by its span."""
    count = spans.shape[1]
    first, second = np.triu_indices(count, 0 if count == 1 else 1)  # a lone one pairs with itself
    runs, rises = spans[:, second] - spans[:, first], times[:, second] - times[:, first]
    slopes = np.divide(rises, runs, out=np.zeros_like(rises), where=runs != 0)
    order = np.argsort(slopes, axis=1)
    weights = np.cumsum(np.take_along_axis(np.abs(runs), order, axis=1), axis=1)
    middle = np.argmax(weights >= weights[:, -1:] / 2, axis=1)
    rows = np.arange(len(slopes))
    return slopes[rows, order[rows, middle]]


def slowest_shown(offsets: Reals, times: Reals, bound: float) -> float:
    """A velocity that the (K, L) times keep above, where a job's `bound` is needlessly low."""
    timed = times > 0
    if not timed.any():
        return bound
    slow = np.quantile(offsets[timed] / times[timed], SLOW_QUANTILE)
    return max(bound, SLOW_MARGIN * float(slow))


def latest_possible(patches: Patches, times: Reals, known: Flags, slowest: float) -> Reals:
    """The latest first arrival that the known (K, L) times allow each trace.

    A wave could go by way of any other trace's source and receiver, at the slowest velocity.
    """
    if not known.any():
        return np.full(times.shape, np.inf)
    return patches.apply(partial(_latest, slowest=slowest), known, times)


def _latest(patch: Patch, known: Flags, times: Reals, slowest: float) -> Reals:
    wanted = patch.positions.reshape(times.size, -1)
    latest = np.where(known, times, np.inf).ravel()
    neighbours = nearest(wanted, wanted, NEIGHBOURS)
    detours = np.empty(neighbours.shape)
    for rows in batches(times.size, BATCH):
        moves = (wanted[neighbours[rows]] - wanted[rows, None]).reshape(*detours[rows].shape, 2, -1)
        detours[rows] = np.linalg.norm(moves, axis=-1).sum(axis=-1) / slowest
    for _ in range(HOPS):
        latest = np.minimum(latest, np.min(latest[neighbours] + detours, axis=1))
    return latest.reshape(times.shape)[patch.own]
