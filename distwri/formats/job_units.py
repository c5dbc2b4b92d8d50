"""Numbers with a unit in a job file, such as spacing = "0.3 mm"."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from distwri.formats.units import Measure, required_size
from distwri.job.model import WELLS

_LENGTHS = (
    *("spacing", "origin", "file_spacing", "file_origin", "fixed_above", "blur", "aperture"),
    *("min_offset", "max_offset", "source_depth", "receiver_depth", "coordinate_scale", "line"),
    *("element_width", "element_facing"),
)
_TIMES = "delay", "sample_interval", "wavelet_interval", "record_length", "window"
_FREQUENCIES = "frequencies", "band", "stages", "reference_frequency"
_MEASURES: dict[str, Measure] = {
    **dict.fromkeys(_LENGTHS, "length"),
    **dict.fromkeys(_TIMES, "time"),
    **dict.fromkeys(_FREQUENCIES, "frequency"),
}
_MUTES = "top_mute", "bottom_mute"
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*([^\W\d_]+)\s*")
_LONGEST, _DEEPEST = 60, 2  # characters, and lists in lists


def in_plain_units(table: Mapping[str, Any]) -> dict[str, Any]:
    """An unchecked table with its quantities in metres, seconds and hertz."""
    return {key: _plain(key, value) for key, value in table.items()}


def _plain(key: str, value: Any) -> Any:
    if key in _MEASURES:
        return _converted(key, value, _MEASURES[key])
    if key == "schedule" and isinstance(value, list):
        return [_step(each) if isinstance(each, dict) else each for each in value]
    if key in WELLS:
        return [_well(each) for each in value] if isinstance(value, list) else _well(value)
    if key in _MUTES and isinstance(value, list):
        return [_pair(key, each) if isinstance(each, list) else each for each in value]
    return value


def _step(keys: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _converted(key, v, _MEASURES[key]) if key in _MEASURES else v
        for key, v in keys.items()
    }


def _well(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    return {
        key: _converted(key, value, "length") if key in ("x", "y", "top") else value
        for key, value in entry.items()
    }


def _pair(key: str, pair: list[Any]) -> list[Any]:
    return [_converted(key, each, "time" if at else "length") for at, each in enumerate(pair)]


def _converted(key: str, value: Any, measure: Measure, depth: int = 0) -> Any:
    if isinstance(value, list) and depth < _DEEPEST:
        return [_converted(key, each, measure, depth + 1) for each in value]
    is_short = isinstance(value, str) and len(value) <= _LONGEST
    if not is_short or not (found := _QUANTITY.fullmatch(value.lower())):
        return value
    # In decimals, so that "1.2 mm" makes the very same job as 0.0012.
    return float(Decimal(found[1]) * Decimal(repr(required_size(found[2], measure, key))))
