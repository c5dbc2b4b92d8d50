"""How much of an automatic run is done, judged by the stages that it is likely still to run."""

import math
from collections.abc import Sequence
from contextlib import suppress

from distwri.automatic.attempts import Attempt, Kind, Outcome, Result, Strategy

# Timed roughly, in steps of the reduced method at the highest frequency alone.
_LEAST_SHARE = 0.2  # of such a step; lower frequencies have coarser grids, but only so far
_PENALTY_FACTOR, _OPENING_FACTOR = 2.0, 0.6
_SEARCH_STEPS = {Kind.FIRST_ARRIVALS: 30.0, Kind.SCAN: 2.0}
# With this outcome no stage is dropped, nor a rival chosen.
_USUAL = Outcome(
    1, (1.0,), (0.05,), pick_misfit_before=1.0, pick_misfit=0.1, source_departure=0.0,
    laps=((0.5,),),
)  # fmt: skip
_OF_A_CHALLENGER = 0.4  # of its steps, after which it has fallen behind


def likely_attempts(strategy: Strategy, outcomes: Sequence[Outcome] = ()) -> list[Attempt]:
    """All of them, if the first have these outcomes. `strategy` is a new one, and is used up."""
    attempts: list[Attempt] = []
    with suppress(StopIteration):
        attempts.append(next(strategy))
        while True:
            number, attempt = len(attempts) - 1, attempts[-1]
            outcome = outcomes[number] if number < len(outcomes) else _USUAL
            attempts.append(strategy.send(Result(number, attempt, outcome)))
    return attempts


def shares_of_work(strategy: Strategy, outcomes: Sequence[Outcome]) -> tuple[float, float]:
    """That before the stage under way, and its own."""
    attempts = likely_attempts(strategy, outcomes)
    steps = [each.settings for each in attempts if each.settings]
    highest = max((max(step.frequencies) for step in steps), default=1.0)
    costs = [_cost(each, highest) for each in attempts]
    done, total = len(outcomes), sum(costs) or 1.0
    return sum(costs[:done]) / total, sum(costs[done : done + 1]) / total


def likely_steps(attempt: Attempt) -> int:
    return math.ceil(attempt.step.iterations * (_OF_A_CHALLENGER if attempt.to_match else 1.0))


def _cost(attempt: Attempt, highest: float) -> float:
    if attempt.kind in _SEARCH_STEPS:
        return _SEARCH_STEPS[attempt.kind]
    step = attempt.step
    shares = (max((each / highest) ** 2, _LEAST_SHARE) for each in step.frequencies)
    cost = likely_steps(attempt) * sum(shares)
    if attempt.kind is Kind.OPENING:
        return _OPENING_FACTOR * cost
    return _PENALTY_FACTOR * cost if step.penalty else cost
