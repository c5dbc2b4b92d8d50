"""Count the work in one worker's subtree from the shape of its box alone."""

import math
from dataclasses import dataclass, replace
from functools import cache
from operator import add

from distwri.planning.fill import DIAGONAL_ENTRIES, DIAGONAL_OPERATIONS, in_slabs
from distwri.solvers.frontal.counts import climb_operations, factor_operations
from distwri.solvers.frontal.skeleton import is_wide
from distwri.solvers.frontal.tree import LEAF_NODES
from distwri.solvers.shared.dissection import Box, Ranges, nearest_edge, replaced

_Faces = tuple[tuple[bool, bool], ...]


@dataclass(frozen=True)
class Subtree:
    """Complex multiply-adds. Those of a sweep are for one column, and one way."""

    factoring: float = 0.0
    climbing: float = 0.0
    skeleton_sweep: float = 0.0
    skeleton_inverses: float = 0.0
    station_sweep: float = 0.0  # over the fronts that hold stations, and those above them
    station_inverses: float = 0.0
    branch_sweep: float = 0.0
    masses: float = 0.0  # the entries of M, at the tops of the branches
    skeleton_nodes: float = 0.0

    def __add__(self, other: "Subtree") -> "Subtree":
        return Subtree(*map(add, vars(self).values(), vars(other).values()))


def subtree_of(box: Box, stations: Ranges, columns: int | None, diagonal: bool) -> Subtree:
    """`stations` is the box around them. With a penalty, so many `columns` are to be solved for."""
    origin = [nodes.start for nodes in box.inner]
    shape = tuple(map(len, box.inner))
    seen = _seen_from(origin, shape, stations)
    reach = box.depth_reach
    if seen is not None:
        seen = replaced(seen, 0, range(seen[0].start // reach, seen[0][-1] // reach + 1))
    slabs, components = in_slabs(shape, reach), reach * box.components
    found = _count(slabs, box.faces, seen, columns, components, box.span)
    if not found.skeleton_nodes:
        found = replace(found, masses=box.border_size**2)
    if not diagonal:
        return found
    factoring, climbing, *entries, nodes = vars(found).values()
    operations = [DIAGONAL_OPERATIONS * each for each in (factoring, climbing)]
    return Subtree(*operations, *[*(DIAGONAL_ENTRIES * each for each in entries), nodes])


@cache
def _count(
    shape: tuple[int, ...],
    faces: _Faces,
    stations: Ranges | None,
    columns: int | None,
    components: int,
    span: int,
) -> Subtree:
    """As nested dissection cuts it. `masses` leaves out the box's own, if it is all one branch."""
    pivots, border = components * math.prod(shape), components * _border(shape, faces)
    below, tops = Subtree(), 0
    if pivots > LEAF_NODES and max(shape) > span:
        axis = shape.index(max(shape))
        pivots, start = pivots // shape[axis], faces[axis][0]  # counted from an element's edge
        middle = nearest_edge(start + shape[axis] // 2, span) - start
        halves = (
            (range(middle), (faces[axis][0], True)),
            (range(middle + 1, shape[axis]), (True, faces[axis][1])),
        )
        for nodes, ends in halves:
            ranges = replaced(tuple(map(range, shape)), axis, nodes)
            half, own_faces = tuple(map(len, ranges)), (*faces[:axis], ends, *faces[axis + 1 :])
            seen = stations and _seen_from([each.start for each in ranges], half, stations)
            found = _count(half, own_faces, seen, columns, components, span)
            below += found
            tops += 0 if found.skeleton_nodes else (components * _border(half, own_faces)) ** 2
    own = Subtree(factoring=factor_operations(pivots, border))
    sweep, inverse = pivots * border, pivots**2
    if stations is not None:
        own = replace(own, station_sweep=sweep, station_inverses=inverse)
    if stations or below.skeleton_nodes or (columns and is_wide(pivots, border, columns)):
        in_skeleton = Subtree(0, 0, sweep, inverse, masses=tops, skeleton_nodes=pivots)
        return below + own + in_skeleton
    return below + own + Subtree(climbing=climb_operations(pivots, border), branch_sweep=sweep)


def _border(shape: tuple[int, ...], faces: _Faces) -> int:
    closed = (length + sum(ends) for length, ends in zip(shape, faces, strict=True))
    return math.prod(closed) - math.prod(shape)


def _seen_from(origin: list[int], shape: tuple[int, ...], stations: Ranges) -> Ranges | None:
    """The stations' nodes within a box, counted from its corner; None if it has none."""
    inside = tuple(
        range(max(nodes.start - first, 0), min(nodes.stop - first, length))
        for first, length, nodes in zip(origin, shape, stations, strict=True)
    )
    return inside if all(inside) else None
