"""The decisions, given made-up outcomes; the other tests run the stages themselves."""

import pytest

from distwri.automatic.attempts import Kind, Outcome, Result
from distwri.automatic.choices import job_leading_to
from distwri.automatic.early_arrivals import early_schedule
from distwri.automatic.strategy import Open, judged
from distwri.job.settings import Step
from tests.support import small_job, with_settings

STEPS = [Step(frequencies=[f], blur=[100 / f] * 2, log_variation=[1, 3]) for f in (2, 3, 4)]


def decide(outcome_of, regulariser=False, cautious=False):
    """Return the explicit job that the strategy ends with."""
    job = with_settings(small_job(), method="auto", schedule=STEPS, first_arrivals=True, scan=False)
    early = early_schedule(job, period=0.2) if cautious else ()
    strategy, number = judged(job, Open(False, regulariser), early), 0
    try:
        attempt = next(strategy)
        while True:
            attempt = strategy.send(Result(number, attempt, outcome_of(attempt)))
            number += 1
    except StopIteration as end:
        return job_leading_to(job, end.value).inversion


def outcome(held_out=0.1, picks=0.1, before=0.1):
    return Outcome(5, held_out, picks, before, held_out_misfit_before=0.85)


@pytest.mark.parametrize(
    ("from_start", "kept"),
    [(outcome(0.05), False), (outcome(0.2), True), (outcome(0.05, picks=0.8, before=0.8), True)],
)
def test_the_first_arrivals_must_beat_a_start_that_fits_the_picks(from_start, kept):
    def outcome_of(attempt):
        return from_start if attempt.kind is Kind.WAVEFORMS and not attempt.parent else outcome()

    assert decide(outcome_of).first_arrivals is kept


def test_a_stage_that_loses_the_picks_is_dropped():
    settings = decide(lambda attempt: outcome(picks=0.9 if attempt.step == STEPS[1] else 0.1))
    assert [step.iterations for step in settings.schedule] == [5, 0, 5]


@pytest.mark.parametrize("best", [1.0, 2.5, 6.25])
def test_the_held_out_traces_choose_the_weight(best):
    def outcome_of(attempt):
        weight = attempt.step.log_variation[0]
        return outcome(weight / best + best / weight)

    weights = [step.log_variation for step in decide(outcome_of, regulariser=True).schedule]
    assert weights[1] == weights[2] == pytest.approx((best, 3 * best), rel=0.01)


@pytest.mark.parametrize(
    ("whole", "early", "stages"),
    [
        (outcome(0.2), outcome(0.1), [(2, None), (3, None), (4, None)]),
        (outcome(0.75), outcome(0.5), [(3, 0.2), (4, 0.2)]),
        (outcome(0.55), outcome(0.5), [(3, None), (4, None)]),
        (outcome(0.95), outcome(0.9), []),
        (outcome(0.95), outcome(0.5, picks=0.2), []),
    ],
    ids=["acoustic", "ground roll", "noisy", "nothing fits", "it loses the picks"],
)
def test_waveforms_are_used_as_far_as_they_are_acoustic(whole, early, stages):
    def outcome_of(attempt):
        if attempt.kind is Kind.FIRST_ARRIVALS:
            return outcome(before=0.9)
        return early if attempt.step.window else whole

    settings = decide(outcome_of, cautious=True)
    kept = [(step.frequencies[0], step.window) for step in settings.schedule if step.iterations]
    assert (kept, settings.first_arrivals) == (stages, True)


@pytest.mark.parametrize(("near", "lengths"), [(False, [25, 35, 5]), (True, [15, 26, 5])])
def test_a_start_that_fits_gets_shorter_stages(near, lengths):
    steps = [Step(frequencies=[2], penalty=0.01)] + [
        Step(frequencies=[2], blur=[blur] * 2, iterations=iterations)
        for blur, iterations in ((80, 25), (40, 35), (40, 5))
    ]
    job = with_settings(
        small_job(), method="auto", schedule=steps, first_arrivals=False, scan=False
    )
    strategy = judged(job, Open(False, False, near=near))
    attempts = [next(strategy)]
    for number in range(3):
        attempts.append(strategy.send(Result(number, attempts[-1], outcome())))
    assert [each.step.iterations for each in attempts[1:]] == lengths
