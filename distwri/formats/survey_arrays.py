"""Find a survey's arrays in a file, under our names and in our shapes."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from distwri.errors import InputError
from distwri.formats.gathers import TRACE_AXES, by_shot
from distwri.formats.named_arrays import NamedArrays
from distwri.formats.options import ReadingOptions
from distwri.job.records import Gathers
from distwri.job.settings import unknown_name
from distwri.job.survey_names import ARRAY_NAMES, TIME_NAMES

_SPECTRUM_AXES = ("frequency", "shot", "receiver")
_CODED_NAMES = ("sensor", "emitter", "reciprocal")


def survey_arrays(
    file: NamedArrays, options: ReadingOptions, in_place: bool, elsewhere: Gathers | None = None
) -> dict[str, Any]:
    """Read the survey's arrays: its time records if they are usable, and its spectra.

    Without `in_place` the traces are copied, for a file that is remote or about to go.
    `elsewhere` are the traces, if the file only refers to them.
    """
    found = _own_names(file, options) | ({} if elsewhere is None else {"traces": ""})
    unused = _unused_names(found, options)
    arrays: dict[str, Any] = {}
    for name, own in found.items():
        if name in unused:
            continue
        if name == "traces" and elsewhere is not None:
            arrays[name] = elsewhere
        elif name == "traces":
            arrays[name] = by_shot(file.traces(own), options.trace_axes or TRACE_AXES, in_place)
        else:
            arrays[name] = file.read(own)
    for name in _CODED_NAMES:  # such words may well name something else, which is not one number
        if name in arrays and np.size(arrays[name]) != 1:
            del arrays[name]
    if options.trace_axes is not None and "traces" not in arrays:
        arrays |= _spectra_in_our_order(arrays, options.trace_axes)
    if options.sample_interval is not None:
        arrays["sample_interval"] = options.sample_interval
    return _without_unit_axes(arrays) if file.matrices or "traces" in arrays else arrays


def _unused_names(found: Collection[str], options: ReadingOptions) -> tuple[str, ...]:
    """What is passed over in a file that holds only a part of its spectra or its time records."""
    if "traces" not in found:
        return TIME_NAMES if "frequency" in found else ()
    has_spectra = "frequency" in found and "data" in found
    if not has_spectra:
        return ("frequency", "data", "wavelet", "empty")
    has_interval = "sample_interval" in found or options.sample_interval is not None
    return () if has_interval else TIME_NAMES


def _spectra_in_our_order(arrays: dict[str, Any], axes: Sequence[str]) -> dict[str, Any]:
    if sorted(axes) != sorted(_SPECTRUM_AXES):
        raise InputError(
            f"holds no time records, so `trace_axes` must name {', '.join(_SPECTRUM_AXES)}"
        )
    order, turned = [axes.index(axis) for axis in _SPECTRUM_AXES], {}
    for name in arrays.keys() & {"data", "empty", "weights"}:
        values = arrays[name]
        if name != "weights" and values.ndim == 2:  # MATLAB drops a last axis of length one
            values = values[..., None]
        turned[name] = values.transpose(order) if values.ndim == 3 else values
    return turned


def _own_names(file: NamedArrays, options: ReadingOptions) -> dict[str, str]:
    """For each of our names that the file has an array for, the file's name for it."""
    known = [*ARRAY_NAMES, *TIME_NAMES]
    mapped = {name.lower(): own for name, own in (options.variables or {}).items()}
    for name, own in mapped.items():
        if name not in known:
            raise InputError(f"variables: {unknown_name('key', name, known)}")
        if file.find(own) is None:
            raise InputError(f"has no array {own!r}, which `variables` gives for {name}")
    # A file may use one of our names for something else, such as `data` for its traces.
    taken = {file.find(own) for own in mapped.values()}
    found = {name: file.find(mapped.get(name, name)) for name in known}
    return {
        name: own for name, own in found.items() if own and (name in mapped or own not in taken)
    }


def _without_unit_axes(arrays: dict[str, Any]) -> dict[str, Any]:
    """Turn rows and columns into plain lists, unless the survey itself is one row or column."""
    full_shapes = {}
    if "traces" in arrays or "data" in arrays:
        by_trace = arrays["traces"].shape[:2] if "traces" in arrays else arrays["data"].shape[1:]
        names = ["receiver_z", "receiver_y", "receiver_x", "weights", "channels"]
        if by_trace[:1] == (1,):  # one shot's row is as good as a list
            names = []
        full_shapes = dict.fromkeys([*names, "delay", "pick_times", "pick_errors"], by_trace)
    if np.size(arrays.get("frequency", ())) == 1:
        full_shapes["wavelet"] = np.shape(arrays.get("wavelet", ()))
    plain = {}
    for name, array in arrays.items():
        shape = () if name == "traces" else np.shape(array)
        is_list = len(shape) == 2 and 1 in shape and shape != full_shapes.get(name)
        plain[name] = array.ravel() if is_list else array
    return plain
