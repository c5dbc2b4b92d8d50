"""What the verdict says of wells and of anisotropy."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.appraisal.candidate import Candidate
from distwri.appraisal.retrials import retrials_of
from distwri.appraisal.ties import ties_of
from distwri.appraisal.untested import untested
from distwri.appraisal.well_findings import on_the_wells, well_findings
from distwri.cluster.serial import SerialPool
from distwri.inversion.dataset import Dataset
from tests.api.test_picks_alone import picked_job
from tests.logged_line import DEPTHS, START, TRUTH, WATER, logged_job, well_in
from tests.recorded import reasons_of

WELL = well_in(TRUTH, name="A-1")
SOUGHT = {"unknowns": ["velocity", "anisotropy"]}


def candidate_of(job, **values):
    dataset = Dataset(job)
    return Candidate(dataset, dataset.medium.model_of(values), SerialPool(1))


def said(factor, settings=None, coverage=None, **keys):
    """Of a result that is so many times the truth: the grade, and the words."""
    job = logged_job({"method": "reduced"} | (settings or {}), **keys)
    candidate = candidate_of(job, velocity=np.where(WATER, TRUTH, factor * TRUTH))
    ties = ties_of(candidate, coverage)
    findings = list(on_the_wells(well_findings(candidate.dataset.medium, ties), explains=True))
    words = " ".join([*(text for _, text in findings), *untested(candidate, ties)])
    return min((grade for grade, _ in findings), default="good"), words


def test_a_tie_confirms_the_depths_only_if_the_well_is_blind():
    grade, words = said(1.01, blind_wells=[WELL])
    assert grade == "good" and 'ties the blind well "A-1"' in words
    assert "1.0% too fast" in words and "The start is 4.8% too slow" in words
    assert "A blind well confirms" in words and "no independent test" not in words
    short = distwri.Well(WELL.positions[-20:], WELL.velocity[-20:])
    assert "confirms" not in said(1.01, blind_wells=[short])[1]
    _, words = said(1.01, wells=[WELL])
    assert "no independent test" in words and "confirms" not in words


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({}, 'Set unknowns = ["velocity", "anisotropy"] with a log under `wells`'),
        ({"delta": 0.02}, "the given `delta` may be too small"),
        ({"settings": SOUGHT}, "only `wells` can find it"),
        ({"settings": SOUGHT, "wells": [well_in(TRUTH, 3)]}, "δ that was found may be too small"),
    ],
)
def test_anisotropy_is_suggested_for_a_result_that_is_too_fast_and_too_deep(keys, advice):
    grade, words = said(1.08, blind_wells=[WELL], **keys)
    assert grade == "doubtful" and 'misses the blind well "A-1"' in words
    assert "8.0% too fast" in words and "46 m (7.9%) too deep" in words and advice in words


@pytest.mark.parametrize("factor", [0.95, 1 + 0.25 * np.sin((DEPTHS - 80) * np.pi / 130)])
def test_anisotropy_is_not_suggested_for_a_slow_result_or_for_scatter(factor):
    grade, words = said(factor, blind_wells=[WELL])
    assert grade == "doubtful" and "anisotropy" not in words


def test_a_log_counts_as_deep_as_the_data_decides_unless_that_is_little_of_it():
    deep_error = np.where(DEPTHS > 480, 1.3, 1.0)
    grade, words = said(deep_error, coverage=1.0 * (DEPTHS < 380), blind_wells=[WELL])
    assert grade == "good" and "not judged; at its end the result is" in words
    grade, words = said(deep_error, coverage=1.0 * (DEPTHS < 200), blind_wells=[WELL])
    assert grade == "doubtful" and "all of the log is judged" in words


def test_a_log_in_fixed_nodes_tests_nothing():
    _, words = said(1.0, blind_wells=[WELL], mask=np.indices(START.shape)[1] < 10)
    assert '"A-1" has no readings in the free nodes' in words and "confirms" not in words


def test_the_depths_are_said_to_rest_on_a_given_or_a_held_delta():
    assert "rest on the given δ" in said(1.0, epsilon=0.1, delta=0.05)[1]
    assert "the start's δ, which was held" in said(1.0, SOUGHT)[1]


@pytest.mark.slow
def test_a_good_run_that_misses_a_blind_well_is_doubtful(tmp_path):
    settings = {"iterations": 10}
    true = distwri.invert(logged_job(settings, blind_wells=[WELL]), tmp_path / "true")
    slower = well_in(TRUTH / 1.08)
    missed = distwri.invert(logged_job(settings, blind_wells=[slower]), tmp_path / "missed")
    assert (true.verdict["grade"], missed.verdict["grade"]) == ("good", "doubtful")
    assert "The likely cause is anisotropy" in missed.verdict["reasons"][0]


def test_a_run_on_picks_alone_names_its_mistie(tmp_path):
    depths = np.arange(0.0, 16.0)
    well = distwri.Well(np.column_stack([depths, 0 * depths + 30]), 0.85 * (400 + 60 * depths))
    job = picked_job()
    run = distwri.invert(replace(job, model=replace(job.model, blind_wells=[well])), tmp_path)
    assert "misses the blind well" in reasons_of(run) and "anisotropy" in reasons_of(run)


@pytest.mark.slow
def test_a_run_that_seeks_anisotropy_is_judged_and_has_error_bars(tmp_path):
    run = distwri.invert(logged_job({"iterations": 2} | SOUGHT), tmp_path / "run")
    assert "δ is only the start's" in reasons_of(run) and "amplitudes" not in reasons_of(run)
    assert "the start's δ, which was held" in reasons_of(run)
    assert np.median(run.coverage[2:6, 6:24]) > 0.4
    bars = distwri.uncertainty(run, rank=40)
    assert (bars.deviation[~WATER] > 0).all() and "an error in δ" in str(bars)


def test_retrials_feel_no_well_and_keep_the_anisotropy_that_was_found():
    steps = [distwri.Step(frequencies=[4], iterations=3, blur=(30, 90))]
    settings = {"schedule": steps, "iterations": 3}
    rock = {"epsilon": 0.1 * ~WATER, "delta": 0.05 * ~WATER}
    found = candidate_of(logged_job(settings | SOUGHT, wells=[WELL]), velocity=START, **rock)
    given = candidate_of(logged_job(settings, **rock), velocity=START)
    np.testing.assert_allclose(retrials_of(found).gaps, retrials_of(given).gaps, atol=1e-4)
