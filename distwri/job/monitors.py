"""How a job's monitor surveys and their changes are named, in stores, uploads and messages."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from distwri.errors import InputError

MOST_MONITORS = 20


def monitor_names(count: int) -> list[str]:
    return [f"monitor_{number}" for number in range(1, count + 1)]


@contextmanager
def of_monitor(number: int) -> Iterator[None]:
    """Name it in any refusal. Number 0 is the baseline."""
    try:
        yield
    except InputError as error:
        if not number:
            raise
        raise InputError(f"monitor {number}: {error}") from None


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
