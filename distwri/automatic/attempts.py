"""What passes between the sequence, which asks for stages, and the policy, which runs them."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Literal, Self, TypeAlias

from distwri.job.settings import Step

Source: TypeAlias = Literal["unit", "estimate"]
# A held-out misfit in parts, one for each group of shots, as shares of what predicting nothing
# gives. It is that of all the traces in a stage that holds none out, and empty if none is judged.
Misfits: TypeAlias = tuple[float, ...]


class Kind(Enum):
    FIRST_ARRIVALS = "first-arrival tomography"
    SCAN = "a scan of backgrounds"
    OPENING = "an opening"
    WAVEFORMS = "waveforms"


@dataclass(frozen=True)
class Attempt:
    """A stage to run from an earlier result, or from the start."""

    kind: Kind
    parent: "Result | None" = None
    settings: Step | None = None  # the tomography has none
    source: Source = "estimate"
    witness: float | None = None  # the frequency on which an opening is judged
    beside: "tuple[Attempt, ...]" = ()  # the openings that come next, and can run at the same time
    to_match: tuple[Misfits, ...] | None = None  # in a race, the `laps` of any result before it

    @property
    def step(self) -> Step:
        assert self.settings is not None
        return self.settings

    @property
    def forgets_start(self) -> bool:
        """Whether it searches for a profile, or descends from a stage that did."""
        inherited = self.parent is not None and self.parent.attempt.forgets_start
        return inherited or (self.kind is Kind.OPENING and self.step.opening == "profile")

    def __str__(self) -> str:
        parts = [self.kind.value]
        if self.kind is Kind.OPENING:
            parts[0] += f" ({self.step.opening})"
        if (step := self.settings) is not None:
            parts[0] += f" at {', '.join(f'{frequency:g}' for frequency in step.frequencies)} Hz"
        if step is not None and self.kind is Kind.WAVEFORMS:
            weight = step.total_variation or (step.log_variation or [None])[0]
            details = (
                (True, "penalty method" if step.penalty else "reduced method"),
                (step.unknowns[1:], f"with {' and '.join(step.unknowns[1:])}"),
                (step.damping, f"damping {step.damping or 0:g}/s"),
                (step.window, f"window {step.window or 0:g} s"),
                (weight, f"regulariser {weight or 0:g}"),
            )
            parts += [words for applies, words in details if applies]
        origin = "from the start" if self.parent is None else f"after stage {self.parent.number}"
        return ", ".join([*parts, origin])


@dataclass(frozen=True)
class Outcome:
    """How an attempt ended."""

    steps: int = 1  # those that were kept
    before: Misfits = ()
    after: Misfits = ()
    pick_misfit_before: float = math.nan  # in dominant periods
    pick_misfit: float = math.nan
    source_departure: float = math.nan  # the median of |c − 1| over the estimated strengths c
    laps: tuple[Misfits, ...] = ()  # in a race, after every few steps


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
        own = self.outcome
        back = replace(own, steps=0, after=own.before, pick_misfit=own.pick_misfit_before)
        return replace(self, outcome=back)

    def lineage(self) -> "list[Result]":
        """The results that led here, the first one first."""
        parent = self.attempt.parent
        return [self] if parent is None else [*parent.lineage(), self]


def model_number_of(result: Result | None) -> int | None:
    return None if result is None else result.model_number


def attempt_of(step: Step, parent: Result | None, source: Source) -> Attempt:
    return Attempt(Kind.OPENING if step.opening else Kind.WAVEFORMS, parent, step, source)


# A generator that yields an attempt, is sent its result, and returns the result that it keeps.
Strategy: TypeAlias = Generator[Attempt, Result, Result]
