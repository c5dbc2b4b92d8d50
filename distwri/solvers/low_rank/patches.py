"""Group nodes into compact patches: the further apart two lie, the lower their block's rank."""

import numpy as np

from distwri.arrays import Array
from distwri.solvers.sparsity import unknowns_at


def patchwise_order(grid: tuple[int, ...], components: int = 1) -> Array:
    """List a grid's unknowns half by half, always cutting the longest side, as dissection does."""
    sides, keys = np.array(grid, float), np.zeros(grid, np.int64)
    fractions = list(np.ix_(*((np.arange(count) + 0.5) / count for count in grid)))
    while sides.max() > 1:
        axis = sides.argmax()
        sides[axis] /= 2
        halves, fractions[axis] = np.divmod(2 * fractions[axis], 1)
        keys = 2 * keys + halves.astype(np.int64)
    return unknowns_at(np.argsort(keys, axis=None, kind="stable"), components)


def cut(points: Array, longest: int) -> list[Array]:
    """Cut (count, axes) points into consecutive runs, where that leaves the runs most compact."""
    if len(points) <= longest:
        return [points] if len(points) else []
    costs = _spreads(points)[:-1] + _spreads(points[::-1])[-2::-1]
    margin = len(points) // 4
    place = margin + 1 + np.argmin(costs[margin : len(costs) - margin])
    return cut(points[:place], longest) + cut(points[place:], longest)


def _spreads(points: Array) -> Array:
    """For each run from the first point: its length times its bounding box's squared diagonal."""
    sides = np.maximum.accumulate(points) - np.minimum.accumulate(points)
    return np.arange(1, len(points) + 1) * np.sum(sides**2, axis=1)
