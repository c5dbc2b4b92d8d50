"""Cut a moving spread into apertures, if that is less work than to solve on the whole grid.

The cuts follow from the geometry alone, so a result never depends on the workers.
"""

import math
from itertools import pairwise

import numpy as np

from distwri.arrays import Reals, even_slices
from distwri.physics.apertures import Aperture
from distwri.physics.grid import Grid
from distwri.planning.engines import engine_cost
from distwri.solvers.sparsity import Sparsity

_GROWTHS = 1.1 * 1.2 ** np.arange(10)  # sides that are tried, over those for one shot
_SOLVES_PER_SHOT = 1.5  # whole ones, in a streamed evaluation
_CLEAR_GAIN = 0.75  # the whole grid is exact, and its factor can be shared
_LOOK_AHEAD = 64  # shots


def apertures_for(
    grid: Grid, lows: Reals, highs: Reals, margin: float
) -> list[tuple[int, Aperture | None]]:
    """Each with the number of its shots, in order. The (K, axes) corners bound their stations, and
    an aperture reaches the `margin` beyond those."""
    whole: list[tuple[int, Aperture | None]] = [(len(lows), None)]
    if len(grid.shape) == 1 or math.isinf(margin):
        return whole
    lows, highs = lows[:, 1:] - margin, highs[:, 1:] + margin
    least = (highs - lows).max(axis=0)
    options = [_cut(lows, highs, growth * least) for growth in _GROWTHS]
    best = min(options, key=lambda option: _seconds(grid, option))
    return best if _seconds(grid, best) < _CLEAR_GAIN * _seconds(grid, whole) else whole


def _cut(lows: Reals, highs: Reals, longest: Reals) -> list[tuple[int, Aperture | None]]:
    """All get the same sides, so that they can share their set-up."""
    ends = [0]
    while ends[-1] < len(lows):
        ends.append(ends[-1] + _shots_within(lows[ends[-1] :], highs[ends[-1] :], longest))

    def sides_of(runs: list[slice]) -> Reals:
        return np.max([highs[run].max(axis=0) - lows[run].min(axis=0) for run in runs], axis=0)

    greedy = [slice(*pair) for pair in pairwise(ends)]
    runs = min(even_slices(len(lows), len(greedy)), greedy, key=lambda each: sides_of(each).prod())
    sides = sides_of(runs)
    corners = ((lows[run].min(axis=0) + highs[run].max(axis=0) - sides) / 2 for run in runs)
    return [
        (run.stop - run.start, Aperture(tuple(corner.tolist()), tuple(sides.tolist())))
        for run, corner in zip(runs, corners, strict=True)
    ]


def _shots_within(lows: Reals, highs: Reals, longest: Reals) -> int:
    """How many of the first ones fit in a box with these sides."""
    count = _LOOK_AHEAD
    while True:
        sides = np.maximum.accumulate(highs[:count]) - np.minimum.accumulate(lows[:count])
        fitting = int((sides <= longest).all(axis=1).sum())
        if fitting < count:
            return fitting
        count *= 4


def _seconds(grid: Grid, apertures: list[tuple[int, Aperture | None]]) -> float:
    shape, first = grid.shape, apertures[0][1]
    if first is not None:
        shape = tuple(nodes.stop - nodes.start for nodes in first.nodes_of(grid))
    cost = engine_cost("frontal", Sparsity(shape, 3 ** len(shape), on_grid=True))
    solves = _SOLVES_PER_SHOT * math.fsum(shots for shots, _ in apertures)
    return len(apertures) * cost.factor_seconds + solves * cost.column_seconds
