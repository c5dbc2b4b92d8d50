"""Thin out stations by their distances, or shots and frequencies by their order."""

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import Array, Reals


def spaced_apart(places: Reals, distance: float) -> Array:
    """The numbers of some (count, axes) places that are this far apart, and near to all others."""
    tree, covered, chosen = KDTree(places), np.zeros(len(places), bool), []
    for number in np.lexsort(places.T):  # so that the order in a file does not matter
        if not covered[number]:
            chosen.append(number)
            covered[tree.query_ball_point(places[number], distance)] = True
    return np.sort(chosen)


def spread_over(count: int, most: int) -> Array:
    """Up to `most` evenly spaced indices, the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))
