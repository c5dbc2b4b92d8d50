"""Coordinates for unknowns that lie on no known grid, from the matrix's graph alone."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from distwri.arrays import Array, Sparse

_LANDMARKS = 6  # with four, an irregular mesh's factor takes up to 40% more operations
_HUB_ENTRIES = 10  # times the root of the unknowns, in a row that counts as dense


def hubs_of(pattern: Sparse) -> Array:
    """Unknowns that couple to much of the mesh, as a constraint's multiplier does."""
    return np.flatnonzero(np.diff(pattern.indptr) > _HUB_ENTRIES * np.sqrt(pattern.shape[0]))


def graph_points(pattern: Sparse, hubs: Array) -> Array:
    """Return (unknowns, axes) integers, any of which may suit a cut.

    They are the steps from a few far-apart unknowns, and the differences of those, whose level sets
    are straighter. Two more tell apart what no path joins, and what the steps leave tied.
    """
    count = pattern.shape[0]
    others = sparse.diags_array(1.0 * ~np.isin(np.arange(count), hubs))  # hubs shorten every path
    graph = others @ pattern @ others
    _, parts = csgraph.connected_components(graph, directed=False)
    firsts = np.searchsorted(np.sort(parts), np.unique(parts))

    def steps_from_farthest(steps: Array) -> Array:
        """In each connected part."""
        landmarks = np.lexsort((-steps, parts))[firsts]
        return csgraph.dijkstra(graph, indices=landmarks, min_only=True, unweighted=True)

    found = [steps_from_farthest(steps_from_farthest(np.zeros(count)))]
    while len(found) < _LANDMARKS:
        found.append(steps_from_farthest(np.min(found, axis=0)))
    differences = [first - second for first, second in combinations(found, 2)]
    return np.column_stack([parts, *found, *differences, np.arange(count)]).astype(np.int64)
