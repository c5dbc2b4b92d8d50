"""A list of traces, each with the numbers of its source and receiver in a table of elements."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.gathers import StoredTraces, spooled
from distwri.formats.named_arrays import NamedArrays
from distwri.formats.numpy_files import require_numbers
from distwri.job.limits import require_room_for_traces
from distwri.physics.grid import AXIS_NAMES

log = logging.getLogger(__name__)

NUMBER_NAMES = ("source_number", "receiver_number")
ELEMENT_NAMES = ("element_z", "element_y", "element_x")
_USUAL_NAMES = {  # as ultrasonic arrays' programs save a full or half matrix
    "traces": "time_data",
    "time": "time",
    "source_number": "tx",
    "receiver_number": "rx",
    **{name: f"array/el_{name[-1]}c" for name in ELEMENT_NAMES},
}
_USUAL_GROUPS = ("", "exp_data/")


def usual_names(file: NamedArrays) -> dict[str, str]:
    """The file's names for ours, if it holds such a list under the usual ones."""
    for group in _USUAL_GROUPS:
        found = {
            name: own for name, usual in _USUAL_NAMES.items() if (own := file.find(group + usual))
        }
        if found.keys() >= {"traces", *NUMBER_NAMES}:
            return found
    return {}


def as_gathers(
    stored: StoredTraces, arrays: Mapping[str, Array], dimensions: int
) -> dict[str, Any]:
    """`traces` by shot, and the positions. A pair of elements without a trace gets NaN."""
    if missing := [name for name in (*NUMBER_NAMES, "element_x") if name not in arrays]:
        raise InputError(f"its list of traces lacks {', '.join(missing)}; name them in `variables`")
    elements = _elements(arrays, dimensions)
    senders, takers = _indices(arrays, len(elements))
    (sources, shots), (receivers, columns) = (
        np.unique(each, return_inverse=True) for each in (senders, takers)
    )
    require_room_for_traces(len(sources) * len(receivers))
    places = np.full((len(sources), len(receivers)), -1)
    places[shots, columns] = np.arange(len(shots))
    if (repeated := places[shots, columns] != np.arange(len(shots))).any():
        raise InputError(
            f"trace {repeated.argmax() + 1} has the source and the receiver of a later one; "
            "average them, or keep one"
        )
    if np.array_equal(sources, receivers) and _is_half(places >= 0):
        log.info("the traces are half a matrix; reciprocity gives the other half")
        places = np.maximum(places, places.T)
    traces = _rows(stored, len(shots))
    dtype = np.result_type(traces.dtype, np.float32)
    gathers = (np.where(row[:, None] < 0, np.nan, traces[row]) for row in places)
    result: dict[str, Any] = {"traces": spooled(gathers, (*places.shape, traces.shape[1]), dtype)}
    for axis, values in zip(AXIS_NAMES[elements.shape[1]], elements.T, strict=True):
        result |= {f"source_{axis}": values[sources], f"receiver_{axis}": values[receivers]}
    return result


def _elements(arrays: Mapping[str, Array], dimensions: int) -> Array:
    """(elements, axes). A 2-D survey has no y, unless they differ in it."""
    given = {name: np.ravel(arrays[name]) for name in ELEMENT_NAMES if name in arrays}
    counts = {name: len(values) for name, values in given.items()}
    if len(set(counts.values())) > 1 or not counts["element_x"]:
        raise InputError(f"these arrays must have one value for each element: {counts}")
    zeros = np.zeros(counts["element_x"])
    z, y, x = (given.get(name, zeros) for name in ELEMENT_NAMES)
    return np.column_stack([z, y, x] if dimensions == 3 or (y != y[0]).any() else [z, x])


def _indices(arrays: Mapping[str, Array], count: int) -> Array:
    """(2, traces) rows of the table. The numbers count from 1, unless one of them is 0."""
    lists = [np.ravel(arrays[name]) for name in NUMBER_NAMES]
    if len(lists[0]) != len(lists[1]) or not len(lists[0]):
        raise InputError(
            f"has {len(lists[0])} source numbers and {len(lists[1])} receiver numbers; each trace "
            "needs one of both"
        )
    numbers = np.array(lists)
    first = 0 if (numbers == 0).any() else 1
    if (wrong := ~np.isin(numbers, first + np.arange(count))).any():
        side, trace = np.argwhere(wrong)[0]
        raise InputError(
            f"{NUMBER_NAMES[side]} is {numbers[side, trace]:g} for trace {trace + 1}, but the "
            f"elements count from {first} to {first + count - 1}"
        )
    return numbers.real.astype(int) - first


def _is_half(recorded: Array) -> bool:
    """Whether each pair of different elements was recorded one way round, and only so."""
    pairs = np.triu_indices(len(recorded), 1)
    return len(recorded) > 1 and bool((recorded != recorded.T)[pairs].all())


def _rows(stored: StoredTraces, count: int) -> Array:
    """(traces, samples). A square array is taken as its file has it, with time running fastest."""
    shape = tuple(stored.array.shape)
    if len(shape) != 2 or count not in shape:
        seen = shape[::-1] if stored.reversed_axes else shape
        raise InputError(f"traces have shape {seen}, but {count} traces have element numbers")
    require_numbers(shape, np.dtype(stored.array.dtype), "the list of traces ")
    values = np.asarray(stored.array[:, :])
    return values if len(values) == count else values.T
