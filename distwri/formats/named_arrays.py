"""What the formats that hold several arrays by name have in common."""

import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from posixpath import basename, dirname, join
from typing import Any

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.gathers import StoredTraces
from distwri.formats.labelled import AXIS_WORDS, Axis, Labelled, Variable, axis_of
from distwri.physics.grid import AXIS_NAMES

log = logging.getLogger(__name__)

_USUAL_MODEL_NAMES = ("velocity", "vp", "v", "m", "model")
SHEAR_NAMES = ("vs", "shear", "shear_velocity")
ANISOTROPY_NAMES = {
    "epsilon": ("epsilon", "eps", "ε"),
    "delta": ("delta", "del", "δ"),
    "tilt": ("tilt", "theta", "dip"),
}
_OWN_NAMES: dict[str, tuple[str, ...]] = {"shear": SHEAR_NAMES, **ANISOTROPY_NAMES}
_FEWEST_NODES = 3  # a smaller array is a spacing, an origin or the like
# A run's arrays that are never taken unasked, even if it holds no other grid, as for SH waves.
_NEVER_GUESSED = "shear_velocity", "coverage", "uncertainty", "narrowing", *ANISOTROPY_NAMES
_MOST_NAMES_SHOWN = 20
Shapes = Mapping[str, tuple[int, ...]]  # of a file's arrays; a / in a name leads into a group


@dataclass(frozen=True)
class NamedArrays:
    """An open file of arrays."""

    find: Callable[[str], str | None]  # the file's own spelling of a name, if it has that array
    read: Callable[[str], Array]
    traces: Callable[[str], StoredTraces]  # without reading them, where the format allows
    matrices: bool = False  # whether a list of numbers comes as a row or a column
    attributes: Callable[[str], Mapping[str, Any]] = lambda name: {}  # by the CF conventions
    dimensions: Callable[[str], Sequence[str]] = lambda name: ()  # their names
    unchecked: Path | None = None  # the file, if no checksum would show that it has lost its end


def in_any_case(names: Collection[str]) -> Callable[[str], str | None]:
    """A `find` that prefers the exact name, and else ignores letter case and a leading slash."""
    spellings = {name.lower(): name for name in names}
    return lambda name: name if name in names else spellings.get(name.lower().lstrip("/"))


def choose_model(shapes: Shapes, variable: str | None, quantity: str) -> str:
    """The array that the job names; else the only one with a usual name, or the only grid."""
    usual = _OWN_NAMES.get(quantity, _USUAL_MODEL_NAMES)
    grids = grids_among(shapes) or [n for n, s in shapes.items() if math.prod(s) >= _FEWEST_NODES]
    if variable:
        find = in_any_case(shapes)
        named = find(variable) or find(variable.replace(".", "/"))  # MATLAB writes model.vp
        found = [named] if named else []
    else:
        found = (
            [name for name in grids if name.lower() in usual]
            or [name for name in grids if basename(name).lower() in usual]
            or [name for name in grids if name not in _NEVER_GUESSED]
        )
    how = "`variable`" if quantity in ("velocity", "diffusivity") else '"file:name"'
    if len(found) != 1:
        choices = ", ".join(grids[:_MOST_NAMES_SHOWN]) or "it has none"
        raise InputError(f"choose one of its arrays with {how}: {choices}")
    if not variable and len(grids) > 1:
        log.info("reading the array %r; %s chooses another", found[0], how)
    return found[0]


def grids_among(shapes: Shapes) -> list[str]:
    """The arrays that are neither a few numbers nor the coordinates along an axis."""
    return [
        name
        for name, shape in shapes.items()
        if math.prod(shape) >= _FEWEST_NODES and not _is_coordinate(name, shape)
    ]


def labelled(
    name: str,
    shapes: Shapes,
    read: Callable[[str], Variable],
    dimensions: Sequence[str] = (),
    order: Sequence[str] | None = None,
) -> Labelled:
    """Decode an array, and describe its axes by their names and the coordinates beside it.

    `dimensions` are the names that the file gives them, and `order` is the job's `axes`.
    """
    shape, group = shapes[name], dirname(name)
    if len(dimensions) != len(shape) or not any(dimensions):
        dimensions = _matching_coordinates(name, shapes, order) or [""] * len(shape)

    def axis(dimension: str, count: int) -> Axis:
        for place in (join(group, dimension), dimension):
            if place != name and _length(shapes.get(place, ())) == count > 1:
                return axis_of(dimension, read(place))
        return axis_of(dimension, None)

    variable = read(name)
    return Labelled(variable.decoded(), tuple(map(axis, dimensions, shape)), variable.unit)


def _matching_coordinates(name: str, shapes: Shapes, order: Sequence[str] | None) -> list[str]:
    """Name the dimensions after vectors such as x and z of the same lengths, if all have one."""
    vectors = {
        AXIS_WORDS[basename(other).lower()]: other
        for other, shape in shapes.items()
        if dirname(other) == dirname(name) and other != name and _is_coordinate(other, shape)
    }
    counts = [count for count in shapes[name] if count != 1]
    usual = AXIS_NAMES.get(len(counts), ())
    for axes in [order] if order and len(counts) > 1 else permutations(usual):  # the usual first
        if [_length(shapes[vectors[axis]]) for axis in axes if axis in vectors] == counts:
            found = (basename(vectors[axis]) for axis in axes if axis in vectors)
            return ["" if count == 1 else next(found) for count in shapes[name]]
    return []


def _is_coordinate(name: str, shape: tuple[int, ...]) -> bool:
    return basename(name).lower() in AXIS_WORDS and _length(shape) > 1


def _length(shape: tuple[int, ...]) -> int:
    """Of a list, a row or a column; zero for anything else."""
    return max(shape) if shape and math.prod(shape) == max(shape) else 0
