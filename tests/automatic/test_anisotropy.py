"""Finding ε and δ, and tying the depths to wells."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import distwri
from distwri.automatic.choices import with_choices
from distwri.wells.tie import tied
from tests.recorded import reasons_of
from tests.support import assert_same_run, in_double, run_until, taylor_order, with_settings

Z, X = 25.0 * np.indices((24, 64))
FLOOR, UNKNOWNS = 62.5, ["velocity", "anisotropy"]
ROCK = Z > FLOOR


def layers(depths):
    return np.where(depths > FLOOR, 1650 + 1.4 * depths + 120 * np.tanh((depths - 260) / 25), 1500)


def well_at(x, speeds=layers):
    depths = np.arange(80, 480, 5.0)
    return distwri.Well(np.column_stack([depths, np.full(len(depths), x)]), speeds(depths))


def stretched(factor):
    """The isotropic model that data from the surface takes for elliptic rock."""
    return np.where(ROCK, factor, 1) * layers(np.minimum(Z, FLOOR) + (Z - FLOOR).clip(0) / factor)


def tie_of(velocity, *wells):
    model = distwri.Model(velocity, 25, fixed_above=FLOOR, wells=wells)
    return tied(model, {"velocity": velocity, "epsilon": 0 * Z, "delta": 0 * Z}, 40.0, 600.0)


def test_a_tie_brings_the_layers_to_the_wells_depths():
    found = tie_of(stretched(1.1), well_at(400))
    logged = ROCK & (Z < 480)
    assert abs(found["velocity"] / layers(Z) - 1)[logged].mean() < 0.01
    assert found["epsilon"][logged].mean() == pytest.approx(0.105, abs=0.02)
    assert (found["velocity"][~ROCK] == 1500).all() and not found["epsilon"][~ROCK].any()


def test_each_of_two_wells_has_its_way_nearby():
    velocity = np.where(X < 800, stretched(1.12), layers(Z))
    epsilon = tie_of(velocity, well_at(300), well_at(1300))["epsilon"][10]
    assert epsilon[12] > 0.1 and abs(epsilon[52]) < 0.01


def test_a_model_that_is_too_slow_is_no_anisotropy():
    assert tie_of(stretched(0.92), well_at(400))["epsilon"].min() > -0.02


@cache
def shale_job(wells=True):
    line = np.column_stack([np.full(32, 20.0), np.linspace(20, 1555, 32)])
    truth = distwri.Model(layers(Z), 25, epsilon=0.12 * ROCK, delta=0.06 * ROCK)
    survey = distwri.simulate(distwri.Job(truth, distwri.Survey([5.0, 7.0, 9.5], line[::4], line)))
    start = np.where(ROCK, 1750 + 1.75 * Z, 1500)
    model = distwri.Model(
        start, 25, bounds=(1450, 3500), fixed_above=FLOOR, wells=[well_at(900)] * wells
    )
    return in_double(distwri.Job(model, survey, inversion=distwri.Inversion(unknowns=UNKNOWNS)))


def too_fast(run):
    return np.mean((run.velocity / layers(Z) - 1)[4:15, 14:50])


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    return distwri.invert(
        with_settings(shale_job(), iterations=2), tmp_path_factory.mktemp("short")
    )


@pytest.mark.slow
def test_a_well_gives_the_vertical_speed_and_the_report_shows_it(tmp_path):
    job = with_settings(shale_job(), iterations=12)
    run = distwri.invert(job, tmp_path / "run")
    isotropic = with_settings(shale_job(wells=False), iterations=12, unknowns=["velocity"])
    assert (
        abs(too_fast(run)) < 0.015
        and too_fast(distwri.invert(isotropic, tmp_path / "plain")) > 0.05
    )
    assert run.epsilon[4:15].mean() == pytest.approx(0.12, abs=0.04)
    assert not run.epsilon[~ROCK].any() and not run.delta[~ROCK].any()
    assert np.isfinite(distwri.uncertainty(run, rank=200).deviation).all()
    page = distwri.write_report(tmp_path / "run", tmp_path / "report").read_text(encoding="utf-8")
    assert "left out:" not in page and "None can be computed" not in page


@pytest.mark.slow
def test_without_a_well_delta_is_held_and_the_user_is_told(tmp_path, caplog):
    with caplog.at_level(logging.WARNING, "distwri"):
        run = distwri.invert(with_settings(shale_job(wells=False), iterations=3), tmp_path)
    assert "δ is held" in caplog.text and "δ" in reasons_of(run)
    assert run.epsilon.any() and not run.delta.any()


@pytest.mark.slow
def test_workers_a_resume_and_the_choices_give_the_same_run(short_run, tmp_path, shared_pool):
    job = with_settings(shale_job(), iterations=2)
    assert "tie = true" in short_run.choices
    on_workers = distwri.invert(job, tmp_path / "workers", scheduler=shared_pool(3).client)
    assert_same_run(on_workers, short_run, 1e-6)
    stopped = run_until(short_run.rows - 6, job, tmp_path / "resumed")
    resumed = distwri.invert(stopped.job, tmp_path / "resumed")
    assert_same_run(resumed, short_run)
    np.testing.assert_array_equal(resumed.delta, short_run.delta)
    chosen = distwri.invert(with_choices(job, short_run.choices), tmp_path / "chosen")
    np.testing.assert_allclose(chosen.velocity, short_run.velocity, rtol=1e-8)


@pytest.mark.slow
def test_all_round_data_gives_both_without_a_well(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ring = 300 + 270 * np.column_stack([np.cos(angles), np.sin(angles)])
    start = distwri.Model(np.full((25, 25), 2000.0), 25, bounds=(1700, 2400))
    truth = replace(start, epsilon=0.1, delta=-0.03)
    survey = distwri.simulate(distwri.Job(truth, distwri.Survey([5.0, 8.0, 12.0], ring[::4], ring)))
    run = distwri.invert(
        distwri.Job(start, survey, inversion=distwri.Inversion(unknowns=UNKNOWNS)), tmp_path
    )
    found = [each[6:19, 6:19].mean() for each in (run.velocity, run.epsilon, run.delta)]
    assert found[0] == pytest.approx(2000, rel=0.01)
    assert found[1:] == pytest.approx([0.1, -0.03], abs=0.02)


@pytest.mark.parametrize("method", ["penalty", "reduced"])
def test_named_methods_have_its_gradient_and_hessian(method):
    job = with_settings(shale_job(), method=method, stages=[[7.0]])
    job = replace(job, model=replace(job.model, epsilon=0.1, delta=0.03))
    with distwri.Objective(job) as objective:
        start, steps = objective.start, [1e-3, 3e-4, 1e-4]
        direction = start * ROCK * np.random.default_rng(0).uniform(0, 0.1, start.shape)

        @cache
        def moved(step):
            return objective.evaluate(start + step * direction)

        slope = np.vdot(moved(0).gradient, direction)
        assert taylor_order(lambda h: moved(h).value, slope, steps) == pytest.approx(2, abs=0.1)
        product = objective.hessian_product(start, direction, full=True)
        assert taylor_order(lambda h: moved(h).gradient, product, steps) == pytest.approx(
            2, abs=0.1
        )


def test_a_tie_needs_anisotropy():
    with pytest.raises(distwri.InputError, match='`tie` needs "anisotropy"'):
        distwri.Step(frequencies=[5.0], tie=True)
