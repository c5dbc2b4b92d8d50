"""The entries and multiply-adds of fronts with these numbers of pivots and of border nodes."""

from typing import Any


def factor_entries(pivots: Any, border: Any) -> Any:
    return pivots * (pivots / 2 + border)


def factor_operations(pivots: Any, border: Any) -> Any:
    return pivots * (pivots**2 / 2 + pivots * border + border**2 / 2)


def climb_operations(pivots: Any, border: Any) -> Any:
    """For a branch's M and Y."""
    return pivots * border * (border + 2 * pivots)


def solve_operations(pivots: Any, border: Any) -> Any:
    """For one column, forward and back."""
    return pivots * (pivots + 2 * border)
