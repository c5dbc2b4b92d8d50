"""The decisions, given made-up outcomes; the other tests run the stages themselves."""

from dataclasses import replace

import numpy as np
import pytest

from distwri.automatic.attempts import Kind, Outcome, Result
from distwri.automatic.choices import job_leading_to
from distwri.automatic.passes import Openings, Passes, cautious_passes, passes_for_spectra
from distwri.automatic.rule import falls_behind, gains
from distwri.automatic.sequence import Agenda, Judged
from distwri.job.settings import Step
from distwri.media.medium import medium_of
from tests.recorded import lens_job
from tests.support import small_job, with_settings

STEPS = [Step(frequencies=[f], blur=[100 / f] * 2, log_variation=[1, 3]) for f in (2, 3, 4)]
PASSES = Passes(STEPS[:1], STEPS[1:])
SHOTS = 20
SCATTER = np.resize([1.0, -1.0], SHOTS) / SHOTS**0.5  # a standard error of about one


def decide(outcome_of, passes=PASSES, first_arrivals=True, **open_choices):
    """Return the explicit job that the sequence ends with, and how many stages it ran."""
    job = with_settings(
        small_job(), method="auto", schedule=STEPS, first_arrivals=first_arrivals, scan=False
    )
    strategy, number = Judged(Agenda(job.inversion, passes, "unit", **open_choices)).run(), 0
    try:
        attempt = next(strategy)
        while True:
            attempt = strategy.send(Result(number, attempt, outcome_of(attempt)))
            number += 1
    except StopIteration as end:
        return job_leading_to(job, end.value), number + 1


def misfits(total, error=0.0):
    return tuple(total / SHOTS + error * SCATTER / SHOTS**0.5)


def outcome(held_out=0.1, picks=0.1, before=0.1, error=0.0):
    return Outcome(5, misfits(0.85), misfits(held_out, error), before, picks)


def lengths_of(job):
    return [step.iterations for step in job.inversion.schedule]


def test_a_gain_counts_if_it_passes_its_standard_error():
    random = np.random.default_rng(0)
    holders = random.uniform(0, 10, (2000, SHOTS))  # however much the shots themselves differ
    noise = random.normal(0, 0.01, holders.shape)
    error = 0.01 / SHOTS**0.5
    for true_gain, share in ((0, 0.16), (error, 0.5), (4 * error, 1.0)):
        won = [gains(a - true_gain + b, a) for a, b in zip(holders, noise, strict=True)]
        assert np.mean(won) == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize(("error", "lengths"), [(0.05, [5, 5, 5]), (2.0, [5, 0, 5])])
def test_a_stage_whose_gain_is_lost_in_the_scatter_is_dropped(error, lengths):
    def outcome_of(attempt):
        return outcome(0.4, error=error) if attempt.settings == STEPS[1] else outcome()

    assert lengths_of(decide(outcome_of)[0]) == lengths


@pytest.mark.parametrize(
    ("from_start", "kept"),
    [(outcome(0.05), False), (outcome(0.2), True), (outcome(0.05, picks=0.8, before=0.8), True)],
)
def test_the_first_arrivals_must_beat_a_start_that_fits_the_picks(from_start, kept):
    def outcome_of(attempt):
        return from_start if attempt.kind is Kind.WAVEFORMS and not attempt.parent else outcome()

    assert decide(outcome_of)[0].inversion.first_arrivals is kept


def test_a_stage_that_loses_the_picks_is_dropped():
    job, _ = decide(lambda attempt: outcome(picks=0.9 if attempt.settings == STEPS[1] else 0.1))
    assert lengths_of(job) == [5, 0, 5]


def test_noisy_stages_are_held_to_the_picks_as_the_explained_ones_left_them():
    def outcome_of(attempt):
        if attempt.kind is Kind.FIRST_ARRIVALS:
            return outcome(picks=0.05, before=0.9)
        return outcome(0.1, 0.2, 0.05) if attempt.step == STEPS[0] else outcome(0.6, 0.2, 0.2)

    assert lengths_of(decide(outcome_of)[0]) == [5, 5, 5]


@pytest.mark.parametrize("best", [1.0, 2.5, 6.25])
def test_the_held_out_traces_choose_the_weight(best):
    def outcome_of(attempt):
        weight = attempt.settings.log_variation[0] if attempt.settings else best
        return outcome(0.1 * (weight / best + best / weight))

    job, _ = decide(outcome_of, replace(PASSES, heavier=(2.5, 6.25)))
    weights = [step.log_variation for step in job.inversion.schedule]
    assert weights[1] == weights[2] == pytest.approx((best, 3 * best), rel=0.01)


@pytest.mark.parametrize(("lag", "behind"), [(0.15, False), (0.25, True), (-0.25, False)])
def test_a_challenger_stops_once_it_is_clearly_behind_on_the_same_lap(lag, behind):
    holder = misfits(0.8), misfits(0.5), misfits(0.1)
    own = [misfits(total, 0.1 * SHOTS**0.5) for total in (0.8, 0.5 + lag)]  # an error of 0.1
    assert falls_behind(own, holder) is behind


@pytest.mark.parametrize("on_records", [True, False])
def test_only_on_records_does_a_heavier_weight_race_the_one_before(on_records):
    to_match = {}

    def outcome_of(attempt):
        weight = attempt.settings.log_variation[0] if attempt.settings else 1.0
        if attempt.settings and attempt.step.frequencies == STEPS[1].frequencies:
            to_match[weight] = attempt.to_match
        return replace(outcome(0.1 / weight), laps=((weight,),))

    decide(outcome_of, replace(PASSES, heavier=(2.5, 6.25), heavier_holds=on_records))
    raced = {1.0: (), 2.5: ((1.0,),), 6.25: ((2.5,),)}
    assert to_match == (raced if on_records else dict.fromkeys(raced))


def test_a_polish_that_is_not_weighed_again_keeps_the_climbs_weight():
    tried = []

    def outcome_of(attempt):
        tried.append(weight := attempt.settings.log_variation[0] if attempt.settings else 2.5)
        return outcome(0.1 * (weight / 2.5 + 2.5 / weight))

    decide(outcome_of, replace(PASSES, polish=STEPS[2:], heavier=(2.5, 6.25), weighs_twice=False))
    assert tried[-5:] == [1, 2.5, 6.25, 2.5, 2.5]


@pytest.mark.parametrize(("heavier_holds", "weights"), [(True, (2.5, 7.5)), (False, (1, 3))])
def test_where_they_cannot_tell_the_recipe_says_which_weight_stays(heavier_holds, weights):
    def outcome_of(attempt):
        heavy = attempt.settings and attempt.settings.log_variation[0] > 1
        return outcome(0.105 if heavier_holds else 0.095, error=0.2) if heavy else outcome()

    job, _ = decide(outcome_of, replace(PASSES, heavier=(2.5,), heavier_holds=heavier_holds))
    assert job.inversion.schedule[1].log_variation == weights


@pytest.mark.parametrize(
    ("whole", "early", "stages"),
    [
        (outcome(0.2), outcome(0.1), [(2, None), (3, None), (4, None)]),
        (outcome(0.75), outcome(0.5), [(3, 0.2), (4, 0.2)]),
        (outcome(0.55), outcome(0.5, error=0.5), [(3, None), (4, None)]),
        (outcome(0.95), outcome(0.9), []),
        (outcome(0.95), outcome(0.5, picks=0.2), []),
    ],
    ids=["acoustic", "ground roll", "noisy", "nothing fits", "it loses the picks"],
)
def test_waveforms_are_used_as_far_as_the_medium_explains_them(whole, early, stages):
    def outcome_of(attempt):
        if attempt.kind is Kind.FIRST_ARRIVALS:
            return outcome(before=0.9)
        return early if attempt.step.window else whole

    cautious = cautious_passes(medium_of(small_job()), PASSES, period=0.2)
    settings = decide(outcome_of, cautious=cautious)[0].inversion
    kept = [(step.frequencies[0], step.window) for step in settings.schedule if step.iterations]
    assert (kept, settings.first_arrivals) == (stages, True)


def test_a_pass_ends_when_two_stages_in_a_row_explain_nothing():
    _, stages = decide(lambda _: outcome(0.9, before=0.9), Passes(STEPS[:1], STEPS * 4))
    assert stages == 4


@pytest.mark.parametrize(
    ("left", "chosen"),
    [
        ({"outward": 0.9, "profile": 0.9, "multipliers": 0.9}, []),
        ({"outward": 0.3, "profile": 0.29, "multipliers": 0.3}, ["outward"]),
        ({"outward": 0.5, "profile": 0.2, "multipliers": 0.1}, ["profile", "multipliers"]),
    ],
    ids=["none helps", "the start is kept where it is as good", "it is forgotten"],
)
def test_the_openings_compete_by_the_same_rule(left, chosen):
    def outcome_of(attempt):
        name = attempt.step.opening
        return outcome(left.get(name, 0.05), error=0.2 * (name == "profile"))

    outward, profile, last = (STEPS[0].replace(opening=name) for name in left)
    openings = Openings(profile, outward, last, witness=3.0)
    job, _ = decide(outcome_of, first_arrivals=False, openings=openings)
    assert [step.opening for step in job.inversion.schedule if step.opening] == chosen


@pytest.mark.parametrize(
    ("left", "departure", "source"),
    [(0.05, 0.3, "estimate"), (0.05, 0.01, "unit"), (0.1, 0.3, "unit")],
)
def test_estimated_sources_must_differ_from_the_given_ones_and_gain(left, departure, source):
    def outcome_of(attempt):
        estimated = attempt.source == "estimate"
        return replace(outcome(left if estimated else 0.1), source_departure=departure)

    assert decide(outcome_of, first_arrivals=False, may_estimate=True)[0].source == source


@pytest.mark.parametrize(("on_finer", "points"), [(0.11, None), (0.09, 8)])
def test_the_polish_takes_finer_grids_if_the_model_predicts_better_on_them(on_finer, points):
    passes = Passes(STEPS[:1], STEPS[1:2], STEPS[2:])

    def outcome_of(attempt):
        return outcome(on_finer if attempt.settings and not attempt.step.iterations else 0.1)

    job, _ = decide(outcome_of, passes, may_refine=True)
    assert [step.points_per_wavelength for step in job.inversion.schedule] == [None, None, points]


def test_a_start_that_fits_gets_shorter_stages():
    far, near = (passes_for_spectra(medium_of(lens_job()), [5, 7], each) for each in (False, True))
    assert [step.iterations for step in far.steps] == [15, 20, 25, 35]
    assert [step.iterations for step in near.steps] == [15, 20, 15, 26]


@pytest.mark.parametrize("wins_until", [0, 2, 3])
def test_on_surface_waves_the_penalty_method_goes_on_while_it_wins(wins_until):
    passes = Passes([STEPS[0].replace(penalty=0.01)], STEPS[1:])
    tried = []

    def outcome_of(attempt):
        if attempt.settings and attempt.step.penalty:
            tried.extend(attempt.step.frequencies)
        before = attempt.parent and attempt.parent.attempt.settings
        helped = before and before.penalty and attempt.step.frequencies[0] <= wins_until
        return outcome(0.05 if helped else 0.1)

    schedule = decide(outcome_of, passes, surface_waves=True)[0].inversion.schedule
    kept = [step.frequencies[0] for step in schedule if step.penalty]
    assert kept == [f for f in (2, 3) if f <= wins_until]
    assert tried == [*kept, max(wins_until + 1, 2)]
    assert [step.frequencies[0] for step in schedule if not step.penalty] == [2, 3, 4]
