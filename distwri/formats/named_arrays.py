"""What the formats that hold several arrays by name have in common."""

import logging
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.gathers import StoredTraces

log = logging.getLogger(__name__)

_USUAL_MODEL_NAMES = ("velocity", "vp", "v", "m", "model")
_FEWEST_NODES = 3  # a smaller array is a spacing, an origin or the like
_MOST_NAMES_SHOWN = 20


@dataclass(frozen=True)
class NamedArrays:
    """An open file of arrays."""

    find: Callable[[str], str | None]  # the file's own spelling of a name, if it has that array
    read: Callable[[str], Array]
    traces: Callable[[str], StoredTraces]  # without reading them, where the format allows
    matrices: bool = False  # whether a list of numbers comes as a row or a column


def in_any_case(names: Collection[str]) -> Callable[[str], str | None]:
    """A `find` that prefers the exact name, and else ignores letter case and a leading slash."""
    spellings = {name.lower(): name for name in names}
    return lambda name: name if name in names else spellings.get(name.lower().lstrip("/"))


def choose_model(shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    """The array that the job names; else the only one with a usual name, or the only grid."""
    grids = [name for name, shape in shapes.items() if math.prod(shape) >= _FEWEST_NODES]
    if variable:
        found = [name for name in shapes if name == variable]
    else:
        found = [name for name in grids if name.lower() in _USUAL_MODEL_NAMES] or grids
    if len(found) != 1:
        choices = ", ".join(grids[:_MOST_NAMES_SHOWN]) or "it has none"
        raise InputError(f"choose one of its arrays with `variable`: {choices}")
    if not variable and len(grids) > 1:
        log.info("reading the array %r; `variable` chooses another", found[0])
    return found[0]
