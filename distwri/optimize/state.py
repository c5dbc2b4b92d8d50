"""What an optimiser sees of the objective, and what it carries between steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from distwri.arrays import Reals

Memory = TypeVar("Memory", covariant=True)


@dataclass(frozen=True)
class Details:
    """What an evaluation finds beside its value. Optimisers pass it on, for the history."""

    data_misfit: float = 0.0
    adjoint_residual: float = 0.0  # ‖ℒ_u‖
    pde_residual: float = 0.0  # ‖Au − q‖
    scaled_pde_residual: float = 0.0  # √μ ‖Au − q‖, in the unit of the data
    rounding: float | None = None  # of the value, in mixed precision: zero where it was in double


@dataclass(frozen=True)
class Point:
    """A model with the objective's value and gradient there."""

    model: Reals
    value: float
    gradient: Reals
    details: Details = Details()


@dataclass(frozen=True)
class NoMemory:
    """Of an optimiser whose next step depends on the point alone."""


@dataclass(frozen=True)
class State(Generic[Memory]):
    """Everything that the next step depends on. The memory is a dataclass, which is stored."""

    point: Point
    memory: Memory
    step: float = 0.0  # the step length that led here


Evaluate: TypeAlias = Callable[[Reals], Point]
Operator: TypeAlias = Callable[[Reals], Reals]
