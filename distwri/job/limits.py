"""How large a survey may be. It is refused by its counts, before arrays of that size exist."""

from distwri.errors import InputError
from distwri.memory import memory_limit

MOST_TRACES = 2**32
TRACE_BYTES = 256  # that the coordinator needs for a trace, while it sorts the headers
_VALUE_BYTES = 48  # for a value of a spectrum, with the copies that are made on the way


def require_room_for_traces(count: int, frequencies: int = 0) -> None:
    """For the headers of so many traces, and their spectra at so many frequencies."""
    if count > MOST_TRACES:
        raise InputError(
            f"{count:,} traces are past the limit of {MOST_TRACES:,}; divide the survey among "
            "several jobs"
        )
    require_memory(count * TRACE_BYTES, f"the headers of {count:,} traces", "fewer shots")
    require_memory(
        count * frequencies * _VALUE_BYTES,
        f"{count:,} traces at {frequencies:,} frequencies",
        "fewer frequencies or shots",
    )


def require_memory(size: int, things: str, less: str) -> None:
    """Refuse things of this size in bytes, if this process cannot hold them."""
    if size > (limit := memory_limit()):
        raise InputError(
            f"{things} need {size / 1e9:,.1f} GB in the coordinator, which has "
            f"{limit / 1e9:,.1f} GB; start it on a machine with that much, or give it "
            f"{less}. More workers do not help"
        )
