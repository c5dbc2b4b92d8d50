"""Estimate an engine's time and memory from the shape of a problem, without building it."""

import math
from dataclasses import dataclass
from functools import cache

from distwri.solvers.frontal.tree import LEAF_NODES
from distwri.solvers.iterative import WARM_START_BYTES

NUMBER_BYTES = 16


@dataclass(frozen=True)
class Sparsity:
    """A matrix as the estimates see it: a stencil on a box of unknowns."""

    shape: tuple[int, ...]
    row_entries: float
    on_grid: bool  # complex symmetric, and the unknowns really do fill `shape`
    time_stepped: bool = False  # block lower triangular along the first axis
    numbers_per_entry: float = 4  # kept for each of the matrix's: its copies, and its derivative

    @property
    def unknowns(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Cost:
    """Seconds on one core of an AMD EPYC server; only their ratios matter."""

    factor_seconds: float
    column_seconds: float  # one dense right-hand side
    factor_bytes: float
    scratch_bytes: float  # needed only while factoring


@dataclass(frozen=True)
class SkeletonCost:
    """What streaming adds to the frontal engine's factorisation, with stations on one face."""

    rows: float
    climb_seconds: float
    sweep_seconds: float  # one column, over the skeleton
    descent_seconds: float  # one product with one column, over the branches
    response_bytes: float


@dataclass(frozen=True)
class _Rates:
    factor_per_unknown: float  # seconds
    factor_per_operation: float  # seconds for one complex multiply-add
    column_per_unknown: float
    column_per_entry: float
    stored_per_entry: float  # numbers kept for each entry of the triangular factor


_RATES = {
    "frontal": _Rates(0.8e-6, 2.5e-10, 6e-9, 3.5e-10, 1.3),
    "pardiso": _Rates(1.5e-6, 4.0e-10, 5e-8, 1.8e-9, 1.2),
    "superlu": _Rates(3.0e-6, 2.5e-9, 6e-8, 3.0e-9, 3.0),
}


def estimate(engine: str, sparsity: Sparsity, squared: bool) -> Cost:
    """Estimate the cost for the matrix, or for AᴴA if `squared`, whose stencil is twice as wide."""
    if engine == "iterative":
        return _iterative_cost(sparsity)
    if engine == "thomas":
        return _thomas_cost(sparsity, squared)
    entries, operations, widest = _fill(sparsity, squared)
    rates, unknowns = _RATES[engine], sparsity.unknowns
    matrix_entries = unknowns * sparsity.row_entries * (3.6 if squared else 1)
    return Cost(
        factor_seconds=rates.factor_per_unknown * unknowns
        + rates.factor_per_operation * operations,
        column_seconds=rates.column_per_unknown * unknowns + rates.column_per_entry * entries,
        factor_bytes=NUMBER_BYTES
        * (rates.stored_per_entry * entries + sparsity.numbers_per_entry * matrix_entries),
        scratch_bytes=NUMBER_BYTES * 3 * widest**2,
    )


def estimate_skeleton(sparsity: Sparsity) -> SkeletonCost:
    entries, _, _ = _fill(sparsity, squared=False)
    unknowns, cost = sparsity.unknowns, estimate("frontal", sparsity, squared=False)
    share = min(20 / min(sparsity.shape), 1.0)  # of the nodes
    # The skeleton holds the widest fronts, and so more than its share of the factor.
    weight = share ** (0.6 if len(sparsity.shape) < 3 else 0.2)
    return SkeletonCost(
        rows=share * unknowns,
        climb_seconds=(1 - weight) * cost.factor_seconds,
        sweep_seconds=weight * cost.column_seconds,
        descent_seconds=(1 - weight) * cost.column_seconds / 2,
        response_bytes=NUMBER_BYTES * (1 - weight) * 1.5 * entries,
    )


def _fill(sparsity: Sparsity, squared: bool) -> tuple[float, float, int]:
    axes = len(sparsity.shape)
    entries, operations, widest = _dissect(sparsity.shape, (0,) * axes, 2 if squared else 1)
    if axes > 1 and sparsity.row_entries <= 2 * axes + 1:  # diagonal cuts are shorter
        return 0.7 * entries, 0.45 * operations, widest
    return entries, operations, widest


def _iterative_cost(sparsity: Sparsity) -> Cost:
    """Iterations grow with the wavelengths across the grid; an incomplete factor has much fill."""
    entries = sparsity.unknowns * sparsity.row_entries
    stored = NUMBER_BYTES * entries * (6 if sparsity.on_grid else 24)
    return Cost(1e-7 * entries, 3e-8 * entries * max(sparsity.shape), stored + WARM_START_BYTES, 0)


def _thomas_cost(sparsity: Sparsity, squared: bool) -> Cost:
    band = 2 * math.prod(sparsity.shape[1:]) if squared else sparsity.row_entries
    entries = sparsity.unknowns * band
    stored = 8 * entries + 8 * NUMBER_BYTES * sparsity.unknowns * sparsity.row_entries
    return Cost(1e-10 * entries * band, 1e-9 * entries, stored, 4 * 8 * band**2)


@cache
def _dissect(shape: tuple[int, ...], cuts: tuple[int, ...], width: int) -> tuple[float, float, int]:
    """Return the factor's entries, its multiply-adds and its widest front for a box.

    `cuts` counts, for each axis, the box's faces that lie on a separator `width` nodes thick.
    """
    nodes = math.prod(shape)
    if nodes == 0:
        return 0, 0, 0
    border = sum(width * count * nodes // length for count, length in zip(cuts, shape, strict=True))
    axis = shape.index(max(shape))
    pivots, halves = nodes, []
    if nodes > LEAF_NODES and shape[axis] > width:
        pivots, rest = width * nodes // shape[axis], shape[axis] - width
        for length, outer in ((rest // 2, cuts[axis] > 0), (rest - rest // 2, cuts[axis] > 1)):
            half_shape = (*shape[:axis], length, *shape[axis + 1 :])
            halves.append(_dissect(half_shape, (*cuts[:axis], 1 + outer, *cuts[axis + 1 :]), width))
    return (
        pivots * (pivots / 2 + border) + sum(half[0] for half in halves),
        pivots * (pivots**2 / 2 + pivots * border + border**2 / 2)
        + sum(half[1] for half in halves),
        max([pivots + border, *(half[2] for half in halves)]),
    )
