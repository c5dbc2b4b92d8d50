"""Count the entries and operations of a factorisation by nested dissection."""

import math
from dataclasses import dataclass
from functools import cache

from distwri.solvers.frontal.tree import LEAF_NODES
from distwri.solvers.sparsity import Sparsity

# A stencil with no corners can be cut along diagonals, where a separator has 1/√2 of the nodes.
DIAGONAL_ENTRIES, DIAGONAL_OPERATIONS = 0.7, 0.45  # of what straight cuts give


@dataclass(frozen=True)
class Fill:
    entries: float  # of the triangular factor
    operations: float  # complex multiply-adds
    widest_front: int


def fill_of(sparsity: Sparsity, squared: bool) -> Fill:
    """For the matrix, or for AᴴA if `squared`, whose separators are two nodes thick."""
    axes = len(sparsity.shape)
    fill = _dissect(sparsity.shape, sparsity.faces or (0,) * axes, 2 if squared else 1)
    if not is_cut_diagonally(sparsity):
        return fill
    return Fill(
        DIAGONAL_ENTRIES * fill.entries, DIAGONAL_OPERATIONS * fill.operations, fill.widest_front
    )


def is_cut_diagonally(sparsity: Sparsity) -> bool:
    axes = len(sparsity.shape)
    return axes > 1 and sparsity.row_entries <= 2 * axes + 1


@cache
def _dissect(shape: tuple[int, ...], cuts: tuple[int, ...], width: int) -> Fill:
    """`cuts` counts, for each axis, the box's faces that lie on a separator `width` nodes thick."""
    nodes = math.prod(shape)
    if nodes == 0:
        return Fill(0, 0, 0)
    border = sum(width * count * nodes // length for count, length in zip(cuts, shape, strict=True))
    axis = shape.index(max(shape))
    pivots, halves = nodes, []
    if nodes > LEAF_NODES and shape[axis] > width:
        pivots, rest = width * nodes // shape[axis], shape[axis] - width
        # Each half has a face on the new separator, and inherits one of the old ones, if any.
        faces = (2 if cuts[axis] > 0 else 1), (2 if cuts[axis] > 1 else 1)
        for length, own_faces in zip((rest // 2, rest - rest // 2), faces, strict=True):
            half_shape = (*shape[:axis], length, *shape[axis + 1 :])
            halves.append(_dissect(half_shape, (*cuts[:axis], own_faces, *cuts[axis + 1 :]), width))
    own_entries = pivots * (pivots / 2 + border)
    own_operations = pivots * (pivots**2 / 2 + pivots * border + border**2 / 2)
    return Fill(
        own_entries + sum(half.entries for half in halves),
        own_operations + sum(half.operations for half in halves),
        max([pivots + border, *(half.widest_front for half in halves)]),
    )
