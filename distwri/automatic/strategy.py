"""Which stage to try next, and which results to keep.

A strategy is a generator: it yields an attempt, is sent the result, and returns the one that it
keeps. It knows nothing but those results, so a resumed run sends it the stored ones again.
"""

import logging
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial

from distwri.automatic.attempts import Attempt, Kind, Result, Source, Strategy
from distwri.automatic.early_arrivals import UNEXPLAINED, with_caution
from distwri.automatic.lengths import rounded
from distwri.automatic.openings.contest import contest
from distwri.automatic.other_unknowns import is_joint
from distwri.job.job import Job
from distwri.job.settings import Step

log = logging.getLogger(__name__)

_SKIPPED = 0.4  # periods by which a model misses the picks, past which it is on another cycle
_HOPELESS = 0.5  # likewise, past which the start is not worth a stage of its own
_WRECKED = 1.0  # likewise, past which a stage's fit to the traces is no sign of the right physics
_SCATTERED = 0.25  # likewise, past which the picks fit no model
_BORNE_OUT = 0.1  # of the held-out misfit; a first stage that leaves less needs no rival
_PICKS_LOST = 1.5  # a stage that also multiplies that misfit by this has done harm
_CLEAR_GAIN = 0.85  # of the held-out misfit, which estimated sources or another start must bring
_KNOWN_SOURCE = 0.04  # estimates that stay this near to one say that the source is as given
_NEAR_ITERATIONS, _NEAR_FINE_ITERATIONS = 15, 26  # from a start that fits, more gain little
_SAME_BLUR = 1.05  # in wavelengths; blurs are rounded


@dataclass(frozen=True)
class _Rivals:
    """Heavier weights of the regulariser to try, each `ratio` times the one before."""

    ratio: float
    count: int
    margin: float  # the share of the held-out misfit that each must beat


# That misfit is flat near its lowest, and on noisy records the simpler model is then the better.
# Lighter weights are not tried: under wrong physics the held-out traces gain by artefacts too.
_ON_RECORDS = _Rivals(2.5, 2, 1.01)
# Spectra set out with next to no weight. Much more than this flattens what the data does not reach.
_ON_SPECTRA = _Rivals(8.0, 1, 0.98)


@dataclass(frozen=True)
class Open:
    """What is left to be decided by results."""

    source: bool
    regulariser: bool
    opening: bool = False  # whether openings may compete
    near: bool = False  # whether the start fits already, and so has less far to go
    profile: bool = True  # whether an opening that forgets the start may compete too


def as_scheduled(job: Job) -> Strategy:
    """Run the job's stages in order, and keep them all."""
    settings, result = job.inversion, None
    steps = _steps_of(job)
    if settings.first_arrivals:
        result = yield Attempt(Kind.FIRST_ARRIVALS, steps[0], job.source, None)
    return (yield from _in_order(job, steps, job.source, result))


def judged(job: Job, undecided: Open, early: Sequence[Step] = ()) -> Strategy:
    """Follow the outlined job, but let the held-out traces and the picks decide what to keep.

    `early` are the stages for time records whose first waveform stage explains too little.
    """
    steps = _steps_of(job)
    if job.inversion.first_arrivals:
        arrivals = yield Attempt(Kind.FIRST_ARRIVALS, steps[0], job.source, None)
        best, steps = (yield from _opening_on_records(job, steps[0], arrivals)), steps[1:]
        if undecided.opening and _picks_are_poor(arrivals, best):
            best = yield from _against_openings(job, best, undecided.profile)
        wrecked = not best.outcome.steps and best.outcome.pick_misfit > _WRECKED
        if early and (wrecked or best.outcome.held_out_misfit > UNEXPLAINED):
            log.info("the waveforms are poorly explained; going back to the first-arrival model")
            return (yield from with_caution(job, arrivals, early))
    else:
        count = max(sum(step.penalty is not None for step in steps), 1)
        opened = (yield from contest(job, steps, undecided.profile)) if undecided.opening else None
        # After an opening, one stage is enough to settle the sources.
        first = steps[: count if opened is None else 1]
        best = yield from _first_stages(job, first, undecided.source, opened)
        steps = steps[count:]
        if opened is not None:  # such a start has further to go
            steps = [*(step for step in steps if not is_joint(step)), *steps]
        elif undecided.near:
            steps = _shortened(steps)
    contests = _contested(steps) if undecided.regulariser else ()
    factor = 1.0
    for index, step in enumerate(steps):
        attempt = partial(_weighted_attempt, job, step, best)
        if index in contests:
            result, factor = yield from _best_weight(attempt)
        else:
            result = yield attempt(factor)
        best = _unless_harmful(result)
    return best


def extended(strategy: Strategy, job: Job, extras: Sequence[int]) -> Strategy:
    """Follow a strategy, and then repeat its last waveform stage for each number of iterations."""
    best = yield from strategy
    for iterations in extras:
        steps = [
            each.attempt.step for each in best.lineage() if each.attempt.kind is Kind.WAVEFORMS
        ]
        last = (steps or _steps_of(job))[-1].replace(iterations=iterations, opening=None)
        attempt = Attempt(Kind.WAVEFORMS, last, best.attempt.source, best, extends=True)
        best = _unless_harmful((yield attempt))
    return best


def _steps_of(job: Job) -> Sequence[Step]:
    assert job.inversion.schedule is not None
    return job.inversion.schedule


def _shortened(steps: Sequence[Step]) -> list[Step]:
    finest, shortened = _finest(steps), []
    for index, step in enumerate(steps):
        most = _NEAR_FINE_ITERATIONS if index in finest else _NEAR_ITERATIONS
        keeps_length = is_joint(step) or step.iterations <= most
        shortened.append(step if keeps_length else step.replace(iterations=most))
    return shortened


def _in_order(job: Job, steps: Sequence[Step], source: Source, result: Result | None) -> Strategy:
    if job.inversion.scan:
        result = yield Attempt(Kind.SCAN, steps[0], source, result)
    for step in steps:
        result = yield Attempt(
            Kind.OPENING if step.opening else Kind.WAVEFORMS, step, source, result
        )
    assert result is not None
    return result


def _first_stages(
    job: Job, steps: Sequence[Step], source_is_open: bool, origin: Result | None
) -> Strategy:
    """Where the job names no source, run them once with it as given and once with it estimated."""
    given = yield from _in_order(job, steps, job.source, origin)
    if not source_is_open:
        return given
    estimated = yield from _in_order(job, steps, "estimate", origin)
    fits_better = estimated.outcome.held_out_misfit < _CLEAR_GAIN * given.outcome.held_out_misfit
    if fits_better and estimated.outcome.source_departure > _KNOWN_SOURCE:
        log.warning("the sources are not as the survey gives them; they will be estimated")
        return estimated
    log.info("the sources fit as they are given")
    return given


def _opening_on_records(job: Job, step: Step, arrivals: Result) -> Strategy:
    """Waveforms after the first arrivals. A start that may be as good gets the same stage."""
    result = _unless_harmful((yield Attempt(Kind.WAVEFORMS, step, job.source, arrivals)))
    if not arrivals.outcome.steps or arrivals.outcome.pick_misfit_before > _HOPELESS:
        return result
    rival = yield Attempt(Kind.WAVEFORMS, step, job.source, None)
    on_cycle = rival.outcome.pick_misfit < max(_SKIPPED, result.outcome.pick_misfit)
    if on_cycle and rival.outcome.held_out_misfit < result.outcome.held_out_misfit:
        log.info("the start leads to a better fit than the first arrivals; going on without them")
        return rival
    return result


def _picks_are_poor(arrivals: Result, first_stage: Result) -> bool:
    """Too few or too scattered to be trusted, and not borne out by the waveforms either."""
    trusted = arrivals.outcome.pick_misfit < _SCATTERED
    return not trusted and not first_stage.outcome.held_out_misfit < _BORNE_OUT


def _against_openings(job: Job, holder: Result, with_profile: bool) -> Strategy:
    """Give the best opening the same waveform stage as the holder had."""
    log.info("the first arrivals are poor, so other openings will be tried")
    opened = yield from contest(job, _steps_of(job), with_profile)
    if opened is None:
        return holder
    rival = yield Attempt(Kind.WAVEFORMS, holder.attempt.step, job.source, opened)
    needed = min(_CLEAR_GAIN * holder.outcome.held_out_misfit, UNEXPLAINED)
    if rival.outcome.held_out_misfit < needed:
        log.warning("the waveforms found a better start than the first arrivals, which are dropped")
        return rival
    return holder


def _unless_harmful(result: Result) -> Result:
    """Wrong physics can fool the held-out traces, so the picks are a second witness."""
    outcome = result.outcome
    if outcome.pick_misfit > max(_SKIPPED, _PICKS_LOST * outcome.pick_misfit_before):
        log.warning("stage %d lost the fit of the first breaks, and is dropped", result.number)
        return result.undone()
    if not outcome.steps:
        log.info("stage %d did not help the held-out traces, and is dropped", result.number)
    return result


def _contested(steps: Sequence[Step]) -> set[int]:
    """Where weights compete: at the first reduced stage, and the first with the finest blur."""
    reduced = [index for index, step in enumerate(steps) if step.penalty is None]
    return {*reduced[:1], *_finest(steps)[:1]}


def _finest(steps: Sequence[Step]) -> list[int]:
    """The reduced stages whose blur is the least share of a wavelength."""
    blurs = {
        index: (step.blur or (0.0,))[0] * max(step.frequencies)
        for index, step in enumerate(steps)
        if step.penalty is None
    }
    return [index for index, blur in blurs.items() if blur < _SAME_BLUR * min(blurs.values())]


def _best_weight(
    attempt: Callable[[float], Attempt],
) -> Generator[Attempt, Result, tuple[Result, float]]:
    """Try heavier regularisers for as long as the held-out traces gain by them."""
    factor = 1.0
    result = yield attempt(factor)
    rivals = _ON_RECORDS if result.attempt.step.log_variation else _ON_SPECTRA
    lowest = result.outcome.held_out_misfit
    for _ in range(rivals.count):
        rival = yield attempt(factor * rivals.ratio)
        if not rival.outcome.steps or not rival.outcome.held_out_misfit < rivals.margin * lowest:
            break
        result, factor = rival, factor * rivals.ratio
        lowest = min(lowest, rival.outcome.held_out_misfit)
    log.info("the held-out traces choose the regulariser of stage %d", result.number)
    return result, factor


def _weighted_attempt(job: Job, step: Step, parent: Result, factor: float) -> Attempt:
    """A waveform stage after `parent`, with the regulariser's weight times `factor`."""
    return Attempt(Kind.WAVEFORMS, _weighted(job, step, factor), parent.attempt.source, parent)


def _weighted(job: Job, step: Step, factor: float) -> Step:
    if factor == 1:
        return step
    if step.log_variation is not None:
        return step.replace(log_variation=[rounded(factor * w) for w in step.log_variation])
    return step.replace(total_variation=rounded(factor * (job.inversion.total_variation or 0.0)))
