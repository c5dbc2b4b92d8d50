"""What wells and a reference do to an inversion."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.objectives.regularisation import regulariser_of
from distwri.optimize import regulariser
from distwri.wells.mistie import mistie_of
from tests.logged_line import DEPTHS, PLACES, START, TRUTH, WATER, logged_job, well_in
from tests.small_site import PRESSURE, ground, site_job
from tests.support import (
    assert_same_run,
    in_double,
    problem_of,
    run_until,
    taylor_order,
    with_settings,
)

WELL = well_in(TRUTH)
DEEP = DEPTHS > 440  # where the waves hardly go
STEPS = [0.004, 0.002, 0.001]
TWO_STAGES = [distwri.Step(frequencies=[hertz], iterations=3, blur=(30, 90)) for hertz in (4, 6)]


def deep_error(run):
    return np.sqrt(np.mean((run.velocity / TRUTH - 1)[DEEP & (abs(PLACES - 600) < 300)] ** 2))


@pytest.mark.parametrize("unknowns", [["velocity"], ["velocity", "quality"]])
def test_the_pull_and_a_reference_pass_taylor_tests(unknowns):
    weights = {"smoothing": 1.0, "total_variation": 0.1, "log_variation": [0.5, 1.0]}
    settings = {"method": "reduced", "unknowns": unknowns, "falling_variation": 0.2, **weights}
    problem = problem_of(logged_job(settings, wells=[WELL], reference=START + PLACES / 9))
    term, random = regulariser_of(problem, [0, 1], np.inf), np.random.default_rng(0)
    model = problem.start.ravel() * random.uniform(0.95, 1.05, problem.start.size)
    direction = model * random.uniform(0, 1, len(model))
    along = term.evaluate(model)[1] @ direction, term.product(model, direction)
    for part, derivative in enumerate(along):
        order = taylor_order(
            lambda step, part=part: term.evaluate(model + step * direction)[part], derivative, STEPS
        )
        assert order == pytest.approx(2, abs=0.1)


def test_the_truth_is_hardly_pulled_and_a_diagonal_hessian_bounds_the_whole(monkeypatch):
    problem = problem_of(logged_job({"method": "reduced"}, wells=[WELL]))
    term, truth = regulariser_of(problem, [0, 1], np.inf), 1e6 / TRUTH.ravel() ** 2
    assert term.evaluate(truth)[0] < 1e-4 * term.evaluate(problem.start.ravel())[0]
    whole = term.hessian(truth).toarray()
    assert whole @ truth == pytest.approx(term.product(truth, truth), rel=0.01)
    monkeypatch.setattr(regulariser, "_MOST_ENTRIES", 0)
    diagonal = term.hessian(truth).toarray()
    assert np.count_nonzero(diagonal) <= len(truth)
    assert np.linalg.eigvalsh(diagonal - whole)[0] > -1e-9 * diagonal.max()


@pytest.mark.parametrize(
    "settings",
    [
        {"schedule": TWO_STAGES, "scan": False},
        *(
            pytest.param(settings, marks=pytest.mark.slow)
            for settings in (
                {"method": "reduced", "iterations": 12},
                {"method": "penalty", "optimizer": "gauss-newton", "penalty": 1.0, "iterations": 2},
                {"method": "reduced", "optimizer": "newton", "iterations": 2},
                {"method": "alternating", "penalty": 0.1, "iterations": 50},
                {"method": "all-at-once"},
            )
        ),
    ],
)
def test_a_well_mends_what_the_data_does_not_reach_and_leaves_no_stripe(tmp_path, settings):
    plain = distwri.invert(logged_job(settings), tmp_path / "plain")
    pulled = distwri.invert(logged_job(settings, wells=[WELL]), tmp_path / "pulled")
    assert deep_error(pulled) < 0.6 * deep_error(plain)
    change = (pulled.velocity - plain.velocity)[12:].mean(axis=0)
    assert min(change[12], change[18]) > 0.7 * change[15]


def test_a_blind_well_does_not_touch_the_model(tmp_path):
    settings = {"iterations": 2}
    plain = distwri.invert(logged_job(settings), tmp_path / "plain")
    blind = distwri.invert(logged_job(settings, blind_wells=[well_in(START)]), tmp_path / "blind")
    assert_same_run(blind, plain)
    np.testing.assert_array_equal(blind.coverage, plain.coverage)


@pytest.mark.parametrize(
    "settings",
    [
        {"schedule": TWO_STAGES, "scan": False},
        pytest.param({"method": "reduced", "stages": [[4], [6]]}, marks=pytest.mark.slow),
    ],
)
def test_a_resumed_stage_has_the_same_pull(tmp_path, settings):
    job = logged_job(settings, wells=[WELL])
    run_until(5, job, tmp_path / "stopped")
    resumed = distwri.invert(job, tmp_path / "stopped")
    assert_same_run(resumed, distwri.invert(job, tmp_path / "whole"), 1e-10)


@pytest.mark.slow
def test_workers_find_the_same_model(tmp_path, placement):
    job = in_double(logged_job({"iterations": 2}, wells=[WELL]))
    run = distwri.invert(job, tmp_path / "there", **placement)
    assert_same_run(run, distwri.invert(job, tmp_path / "here"), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("relative", [None, True])
def test_a_well_pulls_the_p_velocity_of_an_elastic_run(tmp_path, relative):
    well = distwri.Well(np.column_stack([np.arange(17.0), np.full(17, 18.0)]), PRESSURE[:, 0])
    errors = []
    for wells in ([], [well]):
        job = site_job(ground(pressure=1.1 * PRESSURE, wells=wells), iterations=8)
        job = with_settings(job, schedule=[job.inversion.schedule[0].replace(relative=relative)])
        run = distwri.invert(job, tmp_path / str(len(wells)))
        errors.append(mistie_of(job.model, run.velocity, well, 2.0).rms)
    assert errors[1] < 0.7 * errors[0]


def test_what_cannot_take_wells_or_a_reference_says_so():
    with pytest.raises(distwri.InputError, match="cannot take the pull of `wells`"):
        distwri.check(logged_job({"method": "multipliers"}, wells=[WELL]))
    both = {"method": "multipliers", "falling_variation": 1.0}
    with pytest.raises(distwri.InputError, match="`reference` or `falling_variation`"):
        distwri.check(logged_job(both, reference=TRUTH))
    job = site_job(ground(reference=PRESSURE))
    with pytest.raises(distwri.InputError, match="SH waves know only Vs"):
        distwri.check(replace(job, survey=replace(job.survey, receiver="crossline")))


@pytest.mark.parametrize(
    "weights", [{"smoothing": 1e3}, {"total_variation": 1.0}, {"log_variation": [1.0, 1.0]}]
)
def test_a_reference_shapes_the_model_where_the_data_is_blind(tmp_path, weights):
    lens = np.exp(-((DEPTHS - 560) ** 2 + (PLACES - 1080) ** 2) / 80**2) * ~WATER
    job = logged_job({"method": "reduced", "iterations": 12, **weights}, values=TRUTH)
    problem = problem_of(replace(job, model=replace(job.model, reference=TRUTH)))
    assert regulariser_of(problem, [0, 1], np.inf).evaluate(problem.start.ravel())[0] == 0
    run = distwri.invert(
        replace(job, model=replace(job.model, reference=TRUTH + 200 * lens)), tmp_path
    )
    change = run.velocity - TRUTH
    assert change[14, 27] - change[14, 22] == pytest.approx(200, rel=0.3)
