"""The names under which uploads and stores hold a job's monitor surveys, and their changes."""

import re
from collections.abc import Mapping
from typing import Any

MOST_MONITORS = 20


def monitor_names(count: int) -> list[str]:
    return [f"monitor_{number}" for number in range(1, count + 1)]


def arrays_under(monitor: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """One monitor's, by the names that a survey's arrays have."""
    own = f"{monitor}/"
    return {name.removeprefix(own): each for name, each in arrays.items() if name.startswith(own)}


def is_traces(name: str) -> bool:
    """Whether this one of a job's arrays holds gathers, which are read shot by shot."""
    return name.rpartition("/")[2] == "traces"


def change_name(parameter: str, monitor: int) -> str:
    """Monitors are counted from 1."""
    return f"shear_change_{monitor}" if parameter == "shear" else f"change_{monitor}"


def is_change(name: str) -> bool:
    return re.fullmatch(r"(shear_)?change_\d+", name) is not None
