"""What an optimiser sees of the objective, and what it carries between steps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from distwri.arrays import Array, Reals


@dataclass(frozen=True)
class Point:
    """A model with the objective's value and gradient there."""

    model: Reals
    value: float
    gradient: Reals
    details: Mapping[str, float] = field(default_factory=dict)  # passed through to the history


@dataclass(frozen=True)
class State:
    """Everything that the next step depends on."""

    point: Point
    memory: Mapping[str, Array] = field(default_factory=dict)
    step: float = 0.0  # the step length that led here


Evaluate: TypeAlias = Callable[[Reals], Point]
Operator: TypeAlias = Callable[[Reals], Reals]
