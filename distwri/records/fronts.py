"""Follow a wavefront outwards from its source, through each trace's candidates. Times are periods.

From one trace to the next, a first arrival is seldom earlier, and seldom slower than it has been.
"""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Flags, Reals

SLACK = 0.1  # by which a front may break that rule, at the cost of about one unit of merit
STEP_COST = 0.5  # for each period, so that of two equal fronts the earlier wins
LEAP = 0.3  # beyond it, the front has gone over to a later swing
PACE_SPAN = 0.5  # the share of a trace's offset over which the front's pace is measured


@dataclass(frozen=True, eq=False)
class Tree:
    """A shot's N traces in order of offset, each joined to the nearest of those before it."""

    offsets: Reals
    parents: Array
    distances: Reals  # to the parents
    elders: Array  # the ancestors from which the pace is measured; −1 for the source itself


def tree_of(receivers: Reals, offsets: Reals) -> Tree:
    parents, elders = np.full((2, len(offsets)), -1)
    distances = np.zeros(len(offsets))
    for child in range(1, len(offsets)):
        gaps = np.linalg.norm(receivers[:child] - receivers[child], axis=1)
        parents[child] = elder = np.argmin(gaps)
        distances[child] = gaps[elder]
        while elder >= 0 and offsets[elder] >= (1 - PACE_SPAN) * offsets[child]:
            elder = parents[elder]
        elders[child] = elder
    return Tree(offsets, parents, distances, elders)


def best_front(tree: Tree, times: Reals, merits: Reals) -> Array:
    """Which of each trace's (N, candidates) lies on the front of the greatest merit."""
    mean_paces = np.maximum(times, SLACK) / np.maximum(tree.offsets, 1e-30)[:, None]
    rough = _viterbi(tree, times, merits, mean_paces)
    paces = _paces(tree, times[np.arange(len(times)), rough])
    return _viterbi(tree, times, merits, np.minimum(mean_paces, paces[:, None]))


def leaps_in(tree: Tree, times: Reals) -> Flags:
    """The traces that lie far behind the front, as it would go on from the last sound one."""
    latest, leaps = times.copy(), np.zeros(len(times), bool)
    for child, parent in enumerate(tree.parents[1:], 1):
        latest[child] = max(times[child], latest[parent])  # one early pick holds no other back
    paces = _paces(tree, latest)
    for child, parent in enumerate(tree.parents[1:], 1):
        expected = latest[parent] + paces[parent] * tree.distances[child]
        if times[child] > expected + LEAP:
            leaps[child], latest[child], paces[child] = True, expected, paces[parent]
        else:
            latest[child] = max(times[child], latest[parent])
    return leaps


def _paces(tree: Tree, times: Reals) -> Reals:
    """The front's apparent slowness on its way to each trace. Near the source there is no limit."""
    spans, known = tree.offsets - tree.offsets[tree.elders], tree.elders >= 0
    rises = np.maximum(times - times[tree.elders], 0)
    return np.divide(rises, spans, out=np.full(len(times), 1e30), where=known)


def _viterbi(tree: Tree, times: Reals, merits: Reals, paces: Reals) -> Array:
    totals, best = merits.copy(), np.zeros(times.shape, int)
    for child in range(len(times) - 1, 0, -1):
        parent = tree.parents[child]
        steps = times[child] - times[parent, :, None]  # (the parent's candidates, the child's)
        excess = np.maximum(steps - paces[parent, :, None] * tree.distances[child], -steps)
        costs = np.hypot(1, np.maximum(excess, 0) / SLACK) + STEP_COST * np.abs(steps)
        gains = totals[child] - costs
        best[child] = gains.argmax(axis=1)
        totals[parent] += gains.max(axis=1)
    choice = np.full(len(times), totals[0].argmax())
    for child in range(1, len(times)):
        choice[child] = best[child, choice[tree.parents[child]]]
    return choice
