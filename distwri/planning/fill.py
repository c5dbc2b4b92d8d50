"""Count the entries and operations of a factorisation by nested dissection."""

import math
from functools import cache

from distwri.arrays import ceil_divide
from distwri.solvers.frontal.counts import factor_entries, factor_operations
from distwri.solvers.frontal.tree import LEAF_NODES
from distwri.solvers.sparsity import Fill, Sparsity

# A stencil with no corners can be cut along diagonals, where a separator has 1/√2 of the nodes.
DIAGONAL_ENTRIES, DIAGONAL_OPERATIONS = 0.7, 0.45  # of what straight cuts give


def fill_of(sparsity: Sparsity, squared: bool) -> Fill:
    """For the matrix, or for AᴴA if `squared`, whose separators are two nodes thick."""
    width, faces = 2 if squared else 1, sparsity.faces or (0,) * len(sparsity.shape)
    if fill := sparsity.fill:
        return Fill(width**2 * fill.entries, width**3 * fill.operations, width * fill.widest_front)
    if sparsity.span > 1:
        elements = (n + count - 1 for n, count in zip(sparsity.shape, faces, strict=True))
        counts = tuple(steps // sparsity.span for steps in elements)
        return _dissect_elements(counts, faces, sparsity.span, sparsity.components)
    reach = sparsity.depth_reach
    fill = _dissect(in_slabs(sparsity.shape, reach), faces, width, reach * sparsity.components)
    if not is_cut_diagonally(sparsity):
        return fill
    return Fill(
        DIAGONAL_ENTRIES * fill.entries, DIAGONAL_OPERATIONS * fill.operations, fill.widest_front
    )


def in_slabs(shape: tuple[int, ...], depth_reach: int) -> tuple[int, ...]:
    """A stencil that reaches so far in depth costs as if that many rows made one."""
    return ceil_divide(shape[0], depth_reach), *shape[1:]


def is_cut_diagonally(sparsity: Sparsity) -> bool:
    axes = len(sparsity.shape)
    return axes > 1 and sparsity.row_entries <= 2 * axes + 1


@cache
def _dissect(shape: tuple[int, ...], cuts: tuple[int, ...], width: int, components: int) -> Fill:
    """`cuts` counts, for each axis, the box's faces that lie on a separator `width` nodes thick."""
    size = components * math.prod(shape)
    if size == 0:
        return Fill(0, 0, 0)
    border = sum(width * count * size // length for count, length in zip(cuts, shape, strict=True))
    axis = shape.index(max(shape))
    pivots, halves = size, []
    if size > LEAF_NODES and shape[axis] > width:
        pivots, rest = width * size // shape[axis], shape[axis] - width
        # Each half has a face on the new separator, and inherits one of the old ones, if any.
        faces = (2 if cuts[axis] > 0 else 1), (2 if cuts[axis] > 1 else 1)
        for length, own_faces in zip((rest // 2, rest - rest // 2), faces, strict=True):
            half_shape = (*shape[:axis], length, *shape[axis + 1 :])
            half_cuts = (*cuts[:axis], own_faces, *cuts[axis + 1 :])
            halves.append(_dissect(half_shape, half_cuts, width, components))
    return _with_front(pivots, border, halves)


@cache
def _dissect_elements(
    counts: tuple[int, ...], cuts: tuple[int, ...], span: int, components: int
) -> Fill:
    """A box of so many elements is cut along their edges. Its corners are part of its border."""
    closed = [span * count + 1 for count in counts]
    inner = [length - faces for length, faces in zip(closed, cuts, strict=True)]
    pivots, halves = components * math.prod(inner), []
    border, axis = components * math.prod(closed) - pivots, counts.index(max(counts))
    if pivots > LEAF_NODES and counts[axis] > 1:
        pivots //= inner[axis]
        for side, count in enumerate((counts[axis] // 2, ceil_divide(counts[axis], 2))):
            half_counts = (*counts[:axis], count, *counts[axis + 1 :])
            half_cuts = (*cuts[:axis], 2 if cuts[axis] > side else 1, *cuts[axis + 1 :])
            halves.append(_dissect_elements(half_counts, half_cuts, span, components))
    return _with_front(pivots, border, halves)


def _with_front(pivots: int, border: int, halves: list[Fill]) -> Fill:
    return Fill(
        factor_entries(pivots, border) + sum(half.entries for half in halves),
        factor_operations(pivots, border) + sum(half.operations for half in halves),
        max([pivots + border, *(half.widest_front for half in halves)]),
    )
