"""The linearised eikonal equation, which is triangular in the order of marching."""

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.compiled import kernel


@kernel
def upstream(order: Array, parents: Array, weights: Reals, wanted: Flags) -> Flags:
    """Mark the nodes on which the times at the `wanted` nodes depend."""
    needed = wanted.copy()
    for rank in range(len(order) - 1, -1, -1):
        node = order[rank]
        if needed[node]:
            for term in range(parents.shape[1]):
                if weights[node, term] != 0:
                    needed[parents[node, term]] = True
    return needed


@kernel
def downwind(nodes: Array, parents: Array, weights: Reals, own: Reals, change: Reals) -> Reals:
    """Carry a change of slowness to the apparent slowness. Parents and result are by rank."""
    result = np.zeros(len(nodes))
    for rank in range(len(nodes)):
        value = own[rank] * change[nodes[rank]]
        for term in range(parents.shape[1]):
            value += weights[rank, term] * result[parents[rank, term]]
        result[rank] = value
    return result


@kernel
def upwind(
    nodes: Array, parents: Array, weights: Reals, own: Reals, load: Reals, result: Reals
) -> None:
    """Add the transpose of `downwind`, applied to `load`, to `result`. It overwrites `load`."""
    for rank in range(len(nodes) - 1, -1, -1):
        value = load[rank]
        result[nodes[rank]] += own[rank] * value
        for term in range(parents.shape[1]):
            load[parents[rank, term]] += weights[rank, term] * value
