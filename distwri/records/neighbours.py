"""Which traces lie next to which, in any layout, and what they say of each other's times."""

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import MEDIAN_TO_DEVIATION, Array, Flags, Reals, batches
from distwri.job.survey import Survey

NEIGHBOURS = 12  # enough to outvote a few bad ones
BATCH = 20_000  # traces whose pairs of neighbours are held at once
NEAREST_RECEIVERS = 4  # in a trace's own shot
COMPANY = 1 / 3  # of a trace's neighbours
SLOW_QUANTILE, SLOW_MARGIN = 0.02, 0.9  # of offset over time, and the share of it that is allowed
HOPS = 8  # from neighbour to neighbour; a bound from further off is too slack to matter


def nearest(known: Reals, wanted: Reals, count: int) -> Array:
    """(N, n) rows of `known` nearest to each row of `wanted`; n is `count` if there are so many."""
    count = min(count, len(known))
    return KDTree(known).query(wanted, count)[1].reshape(len(wanted), count)


def trace_positions(survey: Survey) -> Reals:
    """(K, L, 2 axes): source and receiver together, so nearness follows the denser of the two."""
    sources, receivers = np.broadcast_arrays(survey.sources[:, None], survey.receivers)
    return np.concatenate([sources, receivers], axis=-1)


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


def has_company(survey: Survey, flags: Flags, good: Flags, asked: Flags | None = None) -> Flags:
    """The flagged traces, or the `asked`, of whose good neighbours over a third are flagged."""
    asked = flags if asked is None else asked
    if not asked.any():
        return asked
    positions = trace_positions(survey)
    neighbours = nearest(positions[good], positions[asked], NEIGHBOURS)
    kept = asked.copy()
    kept[asked] = np.mean(flags[good][neighbours], axis=1) > COMPANY
    return kept


def predicted_times(
    survey: Survey, times: Reals, known: Flags, slowest: float, count: int = NEIGHBOURS
) -> tuple[Reals, Reals]:
    """Predict each trace's first break from its known neighbours; also return their scatter.

    The prediction lies on a robust line of time against offset through those neighbours.
    """
    positions = trace_positions(survey)
    wanted = positions.reshape(times.size, -1)
    neighbours = nearest(positions[known], wanted, count)
    offsets = survey.offsets
    known_offsets, known_times = offsets[known], times[known]
    predictions, scatter = np.empty((2, times.size))
    for rows in batches(times.size, BATCH):
        near = neighbours[rows]
        spans = known_offsets[near] - offsets.ravel()[rows, None]
        slopes = np.clip(_median_slopes(spans, known_times[near]), 0, 1 / slowest)
        moved = known_times[near] - slopes[:, None] * spans
        predictions[rows] = np.median(moved, axis=1)
        deviations = np.abs(moved - predictions[rows, None])
        scatter[rows] = MEDIAN_TO_DEVIATION * np.median(deviations, axis=1)
    return predictions.reshape(times.shape), scatter.reshape(times.shape)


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


def slowest_shown(survey: Survey, times: Reals, bound: float) -> float:
    """A velocity that the (K, L) times keep above, where a job's `bound` is needlessly low."""
    timed = times > 0
    if not timed.any():
        return bound
    slow = np.quantile(survey.offsets[timed] / times[timed], SLOW_QUANTILE)
    return max(bound, SLOW_MARGIN * float(slow))


def latest_possible(survey: Survey, times: Reals, known: Flags, slowest: float) -> Reals:
    """The latest first arrival that the known (K, L) times allow each trace.

    A wave could go by way of any other trace's source and receiver, at the slowest velocity.
    """
    positions = trace_positions(survey)
    wanted = positions.reshape(times.size, -1)
    latest = np.where(known, times, np.inf).ravel()
    neighbours = nearest(wanted, wanted, NEIGHBOURS)
    detours = np.empty(neighbours.shape)
    for rows in batches(times.size, BATCH):
        moves = (wanted[neighbours[rows]] - wanted[rows, None]).reshape(*detours[rows].shape, 2, -1)
        detours[rows] = np.linalg.norm(moves, axis=-1).sum(axis=-1) / slowest
    for _ in range(HOPS):
        latest = np.minimum(latest, np.min(latest[neighbours] + detours, axis=1))
    return latest.reshape(times.shape)
