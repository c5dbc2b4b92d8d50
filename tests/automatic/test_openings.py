"""The ways out of a skipped cycle, and their contest."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import distwri
from distwri.automatic.choices import with_choices
from tests.inversion.test_invert import stop_at
from tests.recorded import lens_job, reasons_of, trial_job
from tests.support import assert_same_run, in_double, relative_error, with_settings
from tests.trial import marine_trial


@cache
def uniform_case():
    """A steep gradient and a fast body under water, and a start that has neither."""
    z, x = 50.0 * np.indices((21, 71))
    rock = 1700 + 1.6 * z + 400 * np.exp(-((z - 450) ** 2 + (x - 1900) ** 2 / 4) / 3e4)
    truth, start = (np.where(z < 150, 1500, each) for each in (rock, 2100.0))
    line = [(50, place) for place in range(0, 3501, 100)]
    geometry = distwri.Survey([4, 5], line[1::4], line)
    survey = distwri.simulate(distwri.Job(distwri.Model(truth, 50), geometry))
    model = distwri.Model(start, 50, bounds=(1450, 4000), fixed_above=125)
    return distwri.Job(model, survey), truth


def openings_of(run):
    chosen = with_choices(run.job, run.choices).inversion
    return [step.opening for step in chosen.schedule if step.opening]


def short_job():
    return with_settings(uniform_case()[0], iterations=2)


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    return distwri.invert(short_job(), tmp_path_factory.mktemp("short"))


@pytest.mark.slow
def test_a_uniform_start_is_left_where_the_reduced_method_stays(tmp_path):
    job, truth = uniform_case()
    job = replace(with_settings(job, iterations=12), source="unit")
    run = distwri.invert(job, tmp_path / "auto")
    reduced = distwri.invert(with_settings(job, method="reduced"), tmp_path / "reduced")
    start_error = relative_error(job.model.values, truth)
    assert relative_error(run.velocity, truth) < 0.3 * start_error
    assert relative_error(reduced.velocity, truth) > 0.8 * start_error
    assert "The start was set aside" in reasons_of(run)
    assert "The best opening left" in reasons_of(run)


@pytest.mark.slow
def test_the_openings_do_not_depend_on_the_workers(short_run, tmp_path, shared_pool):
    run = distwri.invert(short_job(), tmp_path, scheduler=shared_pool(3).client)
    np.testing.assert_array_equal(run.models[:5], short_run.models[:5])
    assert run.choices == short_run.choices
    assert_same_run(run, short_run, 1e-3)  # the later stages are shared out, in single precision


@pytest.mark.slow
def test_nor_does_the_whole_run_in_double_precision(tmp_path, shared_pool):
    job = in_double(short_job())
    run = distwri.invert(job, tmp_path / "shared", scheduler=shared_pool(3).client)
    assert_same_run(run, distwri.invert(job, tmp_path / "alone"), 1e-6)


@pytest.mark.slow
def test_the_choices_repeat_the_winner_alone(short_run, tmp_path):
    assert openings_of(short_run)
    again = distwri.invert(with_choices(short_job(), short_run.choices), tmp_path)
    np.testing.assert_allclose(again.velocity, short_run.velocity, rtol=1e-9)
    kept = [at for at, step in enumerate(again.job.inversion.schedule) if step.iterations]
    assert again.history["stage"][-1] == kept[-1]
    assert again.history["stage"][-1] + 3 < short_run.history["stage"][-1]  # the losers


@pytest.mark.slow
def test_it_resumes_within_a_round(short_run, tmp_path):
    for iteration in (0, 1, 3, 4, 5):
        with pytest.raises(KeyboardInterrupt):
            distwri.invert(short_job(), tmp_path, on_iteration=stop_at(iteration))
    run = distwri.invert(short_job(), tmp_path)
    assert_same_run(run, short_run)
    assert (run.choices, run.verdict) == (short_run.choices, short_run.verdict)


def test_a_start_that_fits_has_no_contest(tmp_path, caplog):
    with caplog.at_level("INFO", "distwri"):
        distwri.invert(lens_job(iterations=1), tmp_path)
    assert "stage 0" in caplog.text
    assert "opening" not in caplog.text.replace(str(tmp_path), "")


@pytest.mark.slow
def test_without_a_scan_the_start_is_kept(tmp_path):
    run = distwri.invert(with_settings(short_job(), scan=False, iterations=1), tmp_path)
    assert openings_of(run)
    assert "profile" not in openings_of(run)


@pytest.mark.slow
def test_openings_win_against_picks_that_are_wrong(tmp_path, caplog):
    trial, job = marine_trial(), trial_job(iterations=8, stages=[[2.5, 3.2], [3.2, 4.0]])
    shares = np.random.default_rng(0).uniform(0.1, 1.0, job.survey.offsets.shape)
    picks = (
        shares * job.survey.offsets / trial.bounds[1]
    )  # all too early, so that they mute nothing
    run = distwri.invert(replace(job, survey=replace(job.survey, picks=picks)), tmp_path)
    assert "a better start than the first arrivals" in caplog.text
    assert trial.error(run.velocity) < 0.5


def test_each_opening_helps_in_3d_on_a_moving_spread(tmp_path):
    z = 50.0 * np.indices((7, 11, 11))[0]
    truth, places = 2000 + 2 * z, np.arange(0.0, 301, 100)
    patch = np.array([(0, y, x) for y in places for x in places])
    sources = np.array([(0.0, 0, 0), (0, 500, 500), (0, 0, 500)])
    receivers = patch + np.array([(0, 200, 200), (0, 0, 0), (0, 150, 50)])[:, None]
    survey = distwri.simulate(
        distwri.Job(distwri.Model(truth, 50), distwri.Survey([8], sources, receivers))
    )
    schedule = [
        {"opening": name, "frequencies": [8], "iterations": 3, "blur": [60, 300, 300]}
        for name in ("slopes", "multipliers")
    ]
    start = distwri.Model(np.full(z.shape, 2400.0), 50, bounds=(1800, 3000))
    job = distwri.Job(start, survey, inversion=distwri.Inversion(scan=False, schedule=schedule))
    misfits = distwri.invert(replace(job, min_offset=0.0), tmp_path).history["objective"].values
    assert misfits[2] < misfits[1] < misfits[0]


@pytest.mark.parametrize("key", ["penalty", "total_variation"])
def test_a_key_that_an_opening_would_ignore_is_refused(key):
    with pytest.raises(distwri.InputError, match=key):
        distwri.Inversion(schedule=[{"frequencies": [5], "opening": "slopes", key: 0.1}])
