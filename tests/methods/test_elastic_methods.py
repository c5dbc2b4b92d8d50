"""The objectives and the named methods, with elastic waves."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.catalogue import METHODS
from distwri.planning import split
from tests.objectives.test_elements import WAVES, hilly_job
from tests.support import (
    assert_same_run,
    relative_error,
    require_engine,
    run_until,
    taylor_order,
    with_settings,
)

BOTH_METHODS = pytest.mark.parametrize("method", ["penalty", "reduced"])
STEPS = [0.04, 0.02, 0.01]


def small_job(receiver="vertical", **settings):
    return with_settings(hilly_job(receiver, shape=(10, 21)), **settings)


def direction_at(model):
    return 0.02 * model * np.random.default_rng(1).standard_normal(model.shape)


def at_start(job, **placement):
    with distwri.Objective(job, **placement) as objective:
        return objective.evaluate(objective.start)


@WAVES
@BOTH_METHODS
def test_the_gradient_and_the_full_hessian_pass_taylor_tests(receiver, method):
    with distwri.Objective(small_job(receiver, method=method)) as objective:
        start, direction = objective.start, direction_at(objective.start)
        points = {step: objective(start + step * direction) for step in [0.0, *STEPS]}
        product = objective.hessian_product(start, direction, full=True)
    slope = np.vdot(points[0.0][1], direction)
    assert taylor_order(lambda step: points[step][0], slope, STEPS) == pytest.approx(2, abs=0.05)
    assert taylor_order(lambda step: points[step][1], product, STEPS) == pytest.approx(2, abs=0.05)


@WAVES
@BOTH_METHODS
def test_where_the_data_fits_the_gauss_newton_hessian_is_the_full_one(receiver, method):
    job = small_job(receiver, method=method)
    with distwri.Objective(replace(job, survey=distwri.simulate(job, workers=0))) as objective:
        start, direction = objective.start, direction_at(objective.start)
        product = objective.hessian_product(start, direction)
        order = taylor_order(lambda step: objective(start + step * direction)[1], product, STEPS)
    assert order == pytest.approx(2, abs=0.05)


@BOTH_METHODS
@pytest.mark.parametrize("engine", ["pardiso", "superlu", "low-rank"])
def test_every_direct_engine_agrees_with_the_frontal_one(engine, method):
    require_engine(engine)
    found, expected = (
        at_start(replace(small_job(method=method), solver=distwri.Solver(engine=each)))
        for each in (engine, "frontal")
    )
    assert found.value == pytest.approx(expected.value, rel=1e-7, abs=0)
    assert relative_error(found.gradient, expected.gradient) < 1e-7


@pytest.mark.parametrize("shares", [False, True])
def test_workers_agree_with_one_process(shared_pool, monkeypatch, shares):
    expected = at_start(hilly_job())
    monkeypatch.setattr(split, "_SHARING_MARGIN", 0.0 if shares else np.inf)
    with distwri.Objective(hilly_job(), scheduler=shared_pool(3).client) as objective:
        found = objective.evaluate(objective.start)
        assert objective._evaluator.split.is_shared == shares
    assert found.value == pytest.approx(expected.value, rel=1e-9, abs=0)
    assert relative_error(found.gradient, expected.gradient) < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_every_method_moves_towards_the_truth_of_sh_waves(tmp_path, method):
    job = small_job("crossline", method=method)
    run = distwri.invert(job, tmp_path)
    reached = replace(job, model=replace(job.model, shear=run.shear_velocity))
    before, after = (at_start(with_settings(each, method="reduced")) for each in (job, reached))
    assert after.value < before.value


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"penalty", "reduced"}))
def test_methods_for_one_unknown_refuse_p_sv_waves(tmp_path, method):
    with pytest.raises(distwri.InputError, match="automatic, penalty or reduced method"):
        distwri.invert(small_job(method=method), tmp_path)


@pytest.mark.parametrize(("method", "precision"), [("penalty", "mixed"), ("reduced", "double")])
def test_a_stopped_run_resumes_undisturbed(tmp_path, method, precision):
    job = replace(
        small_job(method=method, iterations=3), solver=distwri.Solver(precision=precision)
    )
    assert run_until(1, job, tmp_path / "stopped").state == "cancelled"
    resumed, whole = (distwri.invert(job, tmp_path / name) for name in ("stopped", "whole"))
    assert_same_run(resumed, whole)
    np.testing.assert_array_equal(resumed.shear_velocity, whole.shear_velocity)
    assert whole.history["objective"][-1] < 0.5 * whole.history["objective"][0]
