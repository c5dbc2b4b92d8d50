"""Go on with a run that release 0.2 stopped. Its method chose by other rules.

Its results cannot be sent to today's sequence. So the stages that led to its latest model stand,
and today's stages follow them. A run that had not yet left its background sets out again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from distwri.automatic.attempts import Attempt, Kind, Outcome, Result, Strategy, attempt_of
from distwri.automatic.sequence import Judged
from distwri.job.job import Job
from distwri.job.settings import Step, is_joint


@dataclass(frozen=True)
class Inheritance:
    choices: str  # as that release last stored them, with the stage under way last
    stage: int  # the number of that stage, which made the latest model
    steps: int | None  # that it had taken; None if the run had ended


def is_past_background(chosen: Job, judged: Judged) -> bool:
    fitted = [step for step in chosen.inversion.schedule or () if not step.opening]
    return len(fitted) > len(judged.agenda.passes.background)


def continued(chosen: Job, inheritance: Inheritance, judged: Judged) -> Strategy:
    """`chosen` is the job with the inherited choices."""
    assert chosen.inversion.schedule is not None
    *done, last = chosen.inversion.schedule
    planned = min(last.iterations, chosen.inversion.iterations)
    taken = planned if inheritance.steps is None else min(inheritance.steps, planned)
    best = None
    if chosen.inversion.first_arrivals:
        best = Result(inheritance.stage, Attempt(Kind.FIRST_ARRIVALS), Outcome())
    for step in (*done, last.replace(iterations=taken)):
        attempt = attempt_of(step, best, chosen.source)
        best = Result(inheritance.stage, attempt, Outcome(step.iterations))
    assert best is not None
    steps = [last.replace(iterations=planned - taken)] if taken < planned else []
    if inheritance.steps is not None:
        steps += _still_to_run([*done, last], judged)
    return (yield from judged.follow(steps, best))


def _still_to_run(done: Sequence[Step], judged: Judged) -> list[Step]:
    """With the regulariser that the run had come to."""
    agenda, last, fitted = judged.agenda, done[-1], [step for step in done if not step.opening]
    passes = agenda.passes
    if agenda.cautious and not fitted[0].penalty:
        passes = agenda.cautious[-1 if last.window else 0]
    elif len(fitted) < len(done) and not agenda.settings.first_arrivals:
        passes = passes.after_opening()
    steps = passes.steps[len(fitted) :]
    if is_joint(last):  # a model with further parameters cannot go back to fewer
        steps = list(passes.further[sum(map(is_joint, done)) :])
    weights = {"log_variation": last.log_variation, "total_variation": last.total_variation}
    return [step.replace(**weights) for step in steps]
