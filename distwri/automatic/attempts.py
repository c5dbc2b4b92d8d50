"""What passes between the strategy, which asks for stages, and the policy, which runs them."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from enum import Enum
from math import nan
from typing import Literal, Self, TypeAlias

from distwri.job.settings import Step

Source: TypeAlias = Literal["unit", "estimate"]


class Kind(Enum):
    FIRST_ARRIVALS = "first-arrival tomography"
    SCAN = "a scan of backgrounds"
    OPENING = "an opening"
    WAVEFORMS = "waveforms"


@dataclass(frozen=True)
class Attempt:
    """A stage to run from an earlier result, or from the start."""

    kind: Kind
    step: Step
    source: Source
    parent: "Result | None"
    witness: float | None = None  # the frequency on which an opening is judged
    beside: "tuple[Attempt, ...]" = ()  # the openings that come next, and can run at the same time
    extends: bool = False  # a run that had been given fewer iterations

    @property
    def forgets_start(self) -> bool:
        """Whether it searches for a profile, or descends from a stage that did."""
        inherited = self.parent is not None and self.parent.attempt.forgets_start
        return inherited or self.step.opening == "profile"


@dataclass(frozen=True)
class Outcome:
    """How an attempt ended. Misfits are NaN where the run is not judged by them."""

    steps: int = 1  # those that were kept
    held_out_misfit: float = nan  # that of all traces, in a stage that holds none out
    pick_misfit: float = nan  # in dominant periods
    pick_misfit_before: float = nan
    held_out_misfit_before: float = nan
    source_departure: float = nan  # the median of |c − 1| over the estimated strengths c


@dataclass(frozen=True)
class Result:
    number: int  # of its stage in the run's history
    attempt: Attempt
    outcome: Outcome

    @property
    def model_number(self) -> int | None:
        """The stage that made its model; None for the start."""
        return self.number if self.outcome.steps else model_number_of(self.attempt.parent)

    def undone(self) -> Self:
        return replace(self, outcome=replace(self.outcome, steps=0))

    def lineage(self) -> "list[Result]":
        """The results that led here, the first one first."""
        parent = self.attempt.parent
        return [self] if parent is None else [*parent.lineage(), self]


def model_number_of(result: Result | None) -> int | None:
    return None if result is None else result.model_number


# A generator that yields an attempt, is sent its result, and returns the result that it keeps.
Strategy: TypeAlias = Generator[Attempt, Result, Result]
