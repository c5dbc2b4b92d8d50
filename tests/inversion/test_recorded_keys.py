"""The keys for recorded data, with the named methods."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from tests.inversion.test_invert import stop_at
from tests.recorded import lens_case, lens_error, lens_job, trial_job
from tests.support import (
    assert_same_run,
    problem_of,
    relative_error,
    small_job,
    taylor_order,
    with_settings,
)


def damped_job(**keys):
    job = trial_job(damping=2.0, window=1.0, held_out=0.1, log_variation=[0.6, 1.8], **keys)
    return replace(job, survey=job.survey.at_frequencies([3.0, 4.5]), source="estimate")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["penalty", "reduced"])
def test_the_gradient_is_exact_with_every_key_at_once(method, placement):
    job = damped_job(method=method, misfit="phase")
    with distwri.Objective(job) as serial, distwri.Objective(job, **placement) as spread:
        start = serial.start
        change = start * np.random.default_rng(0).standard_normal(start.shape)
        gradient = serial.evaluate(start).gradient
        order = taylor_order(
            lambda h: serial.evaluate(start + h * change).value,
            np.vdot(gradient, change),
            [1e-3, 3e-4, 1e-4],
        )
        assert order == pytest.approx(2, abs=0.05)
        assert relative_error(spread.evaluate(start).gradient, gradient) < 1e-6
        with pytest.raises(distwri.InputError, match='need misfit = "least-squares"'):
            serial.hessian_product(start, change)


def test_the_full_hessian_has_the_variation_of_the_logarithm():
    job = with_settings(small_job(), log_variation=[30.0, 90.0])
    with distwri.Objective(job) as objective:
        shares = np.random.default_rng(0).standard_normal((2, *objective.start.shape))
        model, change = objective.start * (1 + 0.01 * shares[0]), objective.start * shares[1]
        order = taylor_order(
            lambda h: objective.evaluate(model + h * change).gradient,
            objective.hessian_product(model, change, full=True),
            [1e-4, 1e-5, 1e-6],
        )
    assert order == pytest.approx(2, abs=0.05)


def test_the_variation_of_the_logarithm_leaves_the_start_s_trend_alone():
    job = small_job()
    rising = job.model.values * np.linspace(1, 1.3, len(job.model.values))[:, None]
    job = replace(job, model=replace(job.model, values=rising, bounds=None))
    with (
        distwri.Objective(job) as plain,
        distwri.Objective(with_settings(job, log_variation=[30.0, 90.0])) as regularised,
    ):
        start, flat = plain.start, np.full_like(plain.start, plain.start.mean())
        assert np.array_equal(regularised.evaluate(start).gradient, plain.evaluate(start).gradient)
        assert regularised.evaluate(flat).value > 2 * plain.evaluate(flat).value


def test_held_out_traces_do_not_reach_the_model(tmp_path):
    job = with_settings(small_job(), held_out=0.3)
    held_out = problem_of(job).experiments[0].trace_weights == 0
    other = replace(job.survey, data=np.where(held_out, 5.0, 1) * job.survey.data)
    runs = (
        distwri.invert(job, tmp_path / "a"),
        distwri.invert(replace(job, survey=other), tmp_path / "b"),
    )
    assert held_out.mean() == pytest.approx(0.3, abs=0.05)
    assert_same_run(*runs)


@pytest.mark.slow
def test_gains_are_found_between_short_stages_and_survive_a_resume(tmp_path):
    gains = np.exp(0.3 * np.random.default_rng(1).normal(size=31))
    gains[9] *= -1
    keys = {"method": "reduced", "iterations": 50, "total_variation": 0.02}
    job = replace(
        lens_job(gains * lens_case()[2].data, "estimate", gains=True, **keys), min_offset=125
    )
    with pytest.raises(KeyboardInterrupt):
        distwri.invert(job, tmp_path / "run", on_iteration=stop_at(12))
    run = distwri.invert(job, tmp_path / "run")
    assert_same_run(run, distwri.invert(job, tmp_path / "whole"))
    assert run.history["stage"][-1] == 4
    raw = with_settings(job, gains=False)
    clean = distwri.invert(replace(raw, survey=lens_case()[2]), tmp_path / "clean")
    assert lens_error(run) < 1.2 * lens_error(clean)
    assert lens_error(distwri.invert(raw, tmp_path / "raw")) > 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: with_settings(small_job(), damping=1.0), "need time records"),
        (lambda: trial_job(method="penalty"), "needs `frequencies`"),
        (lambda: with_settings(small_job(), misfit="robust", optimizer="newton"), '"lbfgs"'),
        (lambda: with_settings(small_job(), gains=True, method="alternating"), "`gains` needs"),
        (lambda: with_settings(small_job(), first_arrivals=True), 'needs method = "auto"'),
        (lambda: lens_job(first_arrivals=True), "needs time records"),
        (lambda: with_settings(small_job(), log_variation=[1.0]), "one weight for each axis"),
        (
            lambda: replace(
                lens_job(method="penalty", misfit="phase"), solver=distwri.Solver(route="normal")
            ),
            'needs route = "data"',
        ),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(tmp_path, make, cause):
    with pytest.raises(distwri.InputError, match=cause):
        distwri.invert(make(), tmp_path / "run")
    assert not (tmp_path / "run").exists()
