"""What the automatic method does when most of a record is not acoustic.

Shear and surface waves come after the first arrival, and often outweigh it. So the stages are tried
again on a short window, and none is kept unless both the held-out traces and the picks agree.
"""

import logging
from collections.abc import Sequence

from distwri.automatic.attempts import Attempt, Kind, Result, Strategy
from distwri.automatic.lengths import rounded
from distwri.automatic.other_unknowns import is_joint
from distwri.job.job import Job
from distwri.job.settings import Step

log = logging.getLogger(__name__)

# Held-out misfits are shares of what predicting nothing gives. After one stage, acoustic records
# leave a quarter or less, and those with ground roll over two thirds.
UNEXPLAINED = 0.45
_MEANINGLESS = 0.8  # a stage that leaves this much has fitted nothing, whatever it gained
_LEAST_GAIN = 0.97  # the share of its first held-out misfit that a stage must get below
_CLEARLY_BETTER = 0.85  # the window's misfit over that of the whole trace
_PICKS_LOST, _PICKS_SLACK = 1.3, 0.01  # a factor on the tomography's misfit, and periods on top
_MOST_FAILURES = 2  # in a row

# In dominant periods, or their inverse.
_WINDOW = 1.0
_DAMPING = 0.7  # the prediction has no window, so its later arrivals must be damped away
_LOWEST_FREQUENCY = 0.6  # so short a window holds nothing lower
_MOST_ITERATIONS = 16


def early_schedule(job: Job, period: float) -> list[Step]:
    """The outlined job's stages at the frequencies that a short window holds."""
    settings, lowest = job.inversion, _LOWEST_FREQUENCY / period
    assert settings.schedule is not None
    # The penalty method would bend the wave equation to fit what is not acoustic.
    keys: dict[str, float | None] = {"penalty": None}
    if settings.window is None:
        keys["window"] = rounded(_WINDOW * period)
    if settings.damping is None:
        keys["damping"] = rounded(_DAMPING / period)
    lowest = min(lowest, max(min(step.frequencies) for step in settings.schedule))
    steps = []
    for step in settings.schedule:
        frequencies = [each for each in step.frequencies if each >= lowest]
        if len(frequencies) >= min(len(step.frequencies), 2) and not is_joint(step):
            iterations = min(step.iterations, _MOST_ITERATIONS)
            steps.append(step.replace(frequencies=frequencies, iterations=iterations, **keys))
    return steps


def with_caution(job: Job, arrivals: Result, early: Sequence[Step]) -> Strategy:
    """Go on from the tomography on whole traces or on their early part, whichever fits."""
    assert job.inversion.schedule is not None
    gentlest = min((step.damping for step in job.inversion.schedule if step.damping), default=None)
    whole = [step.replace(window=None, damping=gentlest) for step in early]
    result = yield Attempt(Kind.WAVEFORMS, whole[0], job.source, arrivals)
    steps: Sequence[Step] = whole
    if result.outcome.held_out_misfit > UNEXPLAINED and early[0] != whole[0]:
        windowed = yield Attempt(Kind.WAVEFORMS, early[0], job.source, arrivals)
        if windowed.outcome.held_out_misfit < _CLEARLY_BETTER * result.outcome.held_out_misfit:
            log.warning("only the early arrivals look acoustic; the rest of each trace is left out")
            result, steps = windowed, early

    best, failures, remaining = arrivals, 0, list(steps[1:])
    while True:
        if _helped(result, arrivals):
            best, failures = result, 0
        else:
            log.info("stage %d did not help on unseen traces, and is dropped", result.number)
            failures += 1
        if not remaining or failures == _MOST_FAILURES:
            break
        result = yield Attempt(Kind.WAVEFORMS, remaining.pop(0), job.source, best)
    if best is arrivals:
        log.warning("no waveform stage has helped, so the result is the first-arrival model")
    return best


def _helped(result: Result, arrivals: Result) -> bool:
    outcome = result.outcome
    lost_picks = outcome.pick_misfit > _PICKS_LOST * arrivals.outcome.pick_misfit + _PICKS_SLACK
    needed = min(_MEANINGLESS, _LEAST_GAIN * outcome.held_out_misfit_before)
    return outcome.steps > 0 and outcome.held_out_misfit < needed and not lost_picks
