"""Each trace's nearest others in its own shot."""

import numpy as np

from distwri.arrays import Array, Reals
from distwri.records.neighbours import nearest

_NEIGHBOURS = 4


def nearest_receivers(receivers: Reals, shots: int) -> Array:
    """(K, L, some): the places along L of each trace's nearest others in its own shot."""
    count = min(_NEIGHBOURS, receivers.shape[-2] - 1)

    def within(points: Reals) -> Array:
        return nearest(points, points, count + 1)[:, 1:]

    if receivers.ndim == 2:
        return np.broadcast_to(within(receivers), (shots, len(receivers), count))
    return np.array([within(points) for points in receivers])


def of_neighbours(values: Array, neighbours: Array) -> Array:
    """Turn (..., K, L) into (..., K, L, some)."""
    return values[..., np.arange(len(neighbours))[:, None, None], neighbours]
