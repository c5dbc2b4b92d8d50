"""What the theory promises of each method."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import distwri
from distwri.cluster import serial
from distwri.objectives.all_at_once import Iterate
from distwri.objectives.lagrangian import residuals
from distwri.optimize import newton
from distwri.paper import cases, conditioning
from tests.inversion.test_invert import stop_at
from tests.inversion.test_reference import at_penalty, ultrasound
from tests.objectives.test_block import make_block
from tests.support import assert_same_run, problem_of, relative_error, small_job, with_settings

RESISTIVITY = {  # λ̃: objective, ‖g‖ and gᵀHg at the start, from an independent implementation
    math.inf: (9.325664953e-1, 2.264808076, 2.001293837e1),
    0.1: (8.486812287e-2, 1.995405047e-1, 1.372534996e-2),
    1: (4.665531576e-1, 1.113181911, 2.379272011),
    10: (8.478768256e-1, 2.052558987, 1.489979530e1),
}


def well_posed(**settings):
    """Smoothing makes the minimiser unique, and leaves a residual that the penalty can relax."""
    defaults = {"smoothing": 20, "tolerance": 1e-8, "iterations": 60, "optimizer": "newton"}
    return with_settings(small_job(), **defaults | settings)


@pytest.fixture(scope="module")
def constrained(tmp_path_factory):
    return distwri.invert(well_posed(method="reduced"), tmp_path_factory.mktemp("reduced"))


@pytest.mark.slow
@pytest.mark.parametrize("route", ["data", "normal"])
@pytest.mark.parametrize("penalty", RESISTIVITY)
def test_resistivity_start_values(placement, route, penalty):
    problem = replace(cases.resistivity().at(penalty), solver=distwri.Solver(route=route))
    with distwri.Objective(problem, **placement) as objective:
        at_start = objective.evaluate(objective.start)
        product = objective.hessian_product(objective.start, at_start.gradient)
    found = at_start.value, np.linalg.norm(at_start.gradient), at_start.gradient @ product
    np.testing.assert_allclose(found, RESISTIVITY[penalty], rtol=1e-7)


@pytest.mark.parametrize(("case", "printed"), conditioning.PRINTED.items())
def test_condition_ratios(case, printed):
    for penalty, text in zip(conditioning.PENALTIES, printed, strict=True):
        assert (
            conditioning.last_digits_apart(conditioning.condition_ratio(*case, penalty), text) <= 1
        )


def test_the_fields_approach_the_reduced_ones_as_one_over_lambda():
    reduced, model, _ = make_block("frontal", "reduced")
    block = make_block("frontal", "data")[0]
    ((_, exact),) = reduced.solved(model, np.inf)
    penalties = block.penalty_scale(model, block.experiments.receivers) * np.logspace(2, 5, 4)
    gaps = []
    for penalty in penalties:
        ((load, fields),) = block.solved(model, penalty)
        _, violation = residuals(block.matrix(model), block.experiments.receivers, load, fields)
        differences = (
            fields.states - exact.states,
            fields.multipliers - exact.multipliers,
            violation,
        )
        gaps.append([np.linalg.norm(each) for each in differences])
    np.testing.assert_allclose(np.polyfit(np.log(penalties), np.log(gaps), 1)[0], -1, atol=0.01)


@pytest.mark.parametrize("route", ["data", "normal"])
def test_the_state_is_optimal_at_every_penalty_iterate(tmp_path, route):
    job = replace(with_settings(small_job(), penalty=[0.01, 1]), solver=distwri.Solver(route=route))
    run = distwri.invert(job, tmp_path)
    history = run.history
    assert history["penalty"].values.tolist() == [0.01] * 7 + [1] * 6
    assert (history["adjoint_residual"] < 1e-7 * np.sqrt(history["data_misfit"])).all()
    assert (history["pde_residual"] > 0).all()
    block, _, penalty = make_block("frontal", route)
    for velocity in run.models.values:  # the history's figure is an estimate; this one is exact
        model = 1e6 / velocity.ravel() ** 2
        ((load, fields),) = block.solved(model, penalty)
        adjoint, _ = residuals(block.matrix(model), block.experiments.receivers, load, fields)
        assert np.linalg.norm(adjoint) < 1e-10 * np.linalg.norm(load.data)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{"method": "all-at-once"}, {"penalty": "auto"}, {"penalty": "auto", "optimizer": "lbfgs"}],
    ids=str,
)
def test_methods_reach_the_constrained_solution(tmp_path, constrained, settings):
    run, start = distwri.invert(well_posed(**settings), tmp_path), small_job().model.values
    assert "met the tolerance" in constrained.message
    assert run.message == "the whole Lagrangian gradient met the tolerance"
    assert relative_error(run.velocity - start, constrained.velocity - start) < 0.01
    last = run.history.isel(iteration=-1)
    assert math.hypot(last["gradient_norm"], last["adjoint_residual"], last["pde_residual"]) <= 1e-8


def test_an_automatic_penalty_starts_small_and_resumes(tmp_path):
    job = well_posed(penalty="auto")
    whole = distwri.invert(job, tmp_path / "whole")
    assert whole.history["penalty"][0] < 1 < whole.history["penalty"][-1]
    with pytest.raises(KeyboardInterrupt):
        distwri.invert(job, tmp_path / "run", on_iteration=stop_at(6))
    assert_same_run(distwri.invert(job, tmp_path / "run"), whole)


def test_the_all_at_once_step_is_newtons_step_on_the_whole_gradient():
    """Along it, all three Lagrangian residuals fall as (1 − length), to second order."""
    block, model, _ = make_block("frontal", "reduced")
    ((_, nearby),) = block.solved(1.02 * model, np.inf)
    at = Iterate(block, model, replace(nearby, multipliers=0.9 * nearby.multipliers))
    hessian = np.array([at.hessian_product(x, full=True) for x in np.eye(len(model))]) + np.eye(
        len(model)
    )
    direction = np.linalg.solve(hessian, -at.eliminated_gradient())  # with R = ½‖m − model‖²
    step, h = at.field_step(direction), 1e-8
    moved = at.moved(model + h * direction, step, h)
    pairs = [
        (moved.gradient + h * direction, at.gradient),
        *zip(moved.residuals, at.residuals, strict=True),
    ]
    for after, before in pairs:
        assert relative_error((before - after) / h, before) < 1e-4


def test_all_at_once_refuses_states_that_do_not_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(serial, "MEMORY_LIMIT", 1.2e9)
    job = replace(small_job(), model=distwri.Model(np.full((400, 400), 2000), 20))
    distwri.check(job)
    job = replace(
        job,
        survey=replace(
            job.survey,
            sources=np.tile(job.survey.sources, (4, 1)),
            data=np.tile(job.survey.data, (4, 1)),
        ),
    )
    with pytest.raises(distwri.InputError, match=r"stores every state.*needs about 2\.\d GB"):
        distwri.invert(with_settings(job, method="all-at-once"), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_newton_falls_back_where_the_hessian_is_indefinite(tmp_path):
    gradient, free = np.ones(2), np.ones(2, bool)
    hessians = [np.diag([1.0, -3.0]).dot, np.diag([1.0, 4.0]).dot]
    np.testing.assert_allclose(
        newton.direction(hessians, gradient, free, 1e-9, np.copy), [-1, -0.25]
    )

    job = well_posed(method="reduced", smoothing=0, iterations=5)
    with distwri.Objective(job) as objective:
        hessian = [objective.hessian_product(objective.start, x, full=True) for x in np.eye(154)]
    assert np.linalg.eigvalsh(hessian)[0] < -1e-4
    assert (np.diff(distwri.invert(job, tmp_path).history["objective"]) < 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["lbfgs", "gauss-newton"])
def test_the_sparse_hessian_saves_solves_at_a_small_penalty(tmp_path, optimizer):
    job = with_settings(
        at_penalty(ultrasound(), 0.001), optimizer=optimizer, iterations=300, tolerance=1e-7
    )
    plain, helped = (
        distwri.invert(with_settings(job, precondition=flag), tmp_path / str(flag))
        for flag in (False, True)
    )
    assert "met the tolerance" in helped.message
    assert helped.history["pde_solves"][-1] < plain.history["pde_solves"][-1]
    assert relative_error(helped.history["objective"][-1], plain.history["objective"][-1]) < 1e-3


def test_equation_error_recovers_the_model_from_whole_states_with_one_solve(tmp_path):
    problem = problem_of(small_job())
    truth = problem.start * np.random.default_rng(0).uniform(0.8, 1.2, (11, 14))
    everywhere = distwri.Experiments(
        problem.experiments[0].equation, problem.experiments[0].sources, sparse.eye_array(154)
    )
    settings = distwri.Inversion(method="equation-error", penalty=1e-12)
    recorded = distwri.simulate_experiments(everywhere, truth)
    run = distwri.invert(
        distwri.Problem(problem.start, [recorded], settings, distwri.Solver(route="normal")),
        tmp_path,
    )
    assert relative_error(run.model, truth) < 1e-5
    assert run.history["pde_solves"][-1] == 1


def test_alternating_descends_to_the_penalty_minimiser(tmp_path):
    job, start = well_posed(penalty=0.01), small_job().model.values
    direct = distwri.invert(job, tmp_path / "newton")
    run = distwri.invert(
        with_settings(job, method="alternating", iterations=150), tmp_path / "turns"
    )
    assert (np.diff(run.history["objective"]) < 0).all()
    assert relative_error(run.velocity - start, direct.velocity - start) < 0.01


@pytest.mark.parametrize("penalty", [10, 1000])
def test_the_error_bound_holds(tmp_path, placement, constrained, penalty):
    job = well_posed(penalty=penalty)
    model = 1e6 / distwri.invert(job, tmp_path).velocity ** 2
    with distwri.Objective(job, **placement) as objective, distwri.Objective(job) as alone:
        bound = objective.error_bound(model)
        assert bound == pytest.approx(alone.error_bound(model), rel=1e-6)
    distance = np.linalg.norm(model - 1e6 / constrained.velocity**2)
    assert distance < bound < 100 * distance


def test_a_landscape_holds_the_objectives(placement):
    job = with_settings(small_job(), smoothing=0)
    first, second = np.random.default_rng(0).uniform(0, 0.01, (2, 11, 14))
    with distwri.Objective(job, **placement) as objective:
        values = objective.landscape(objective.start, first, second, [-100, 1, 2], [0.1, math.inf])
    assert np.isnan(values[:, 0]).all()
    for plane, method in zip(values, ("penalty", "reduced"), strict=True):
        with distwri.Objective(with_settings(job, method=method)) as objective:
            assert plane[1, 2] == pytest.approx(
                objective.evaluate(objective.start + first + 2 * second).value, rel=1e-9
            )


def test_a_changed_equation_is_a_different_job(tmp_path):
    problem = cases.resistivity().at(1, iterations=1)
    distwri.invert(problem, tmp_path)
    (experiments,) = problem.experiments
    other = replace(experiments, equation=replace(experiments.equation, frequency=11.0))
    with pytest.raises(distwri.InputError, match="equation_0"):
        distwri.invert(replace(problem, experiments=[other]), tmp_path)


def test_the_augmented_lagrangian_meets_the_pde_at_a_small_penalty(tmp_path):
    job = well_posed(penalty=0.01, smoothing=0.1, iterations=60, tolerance=0)
    plain, augmented = (
        distwri.invert(with_settings(job, method=method), tmp_path / method).history[
            "pde_residual"
        ][-1]
        for method in ("alternating", "augmented-lagrangian")
    )
    assert augmented < plain / 3


def test_total_variation_needs_no_units(tmp_path):
    job = with_settings(small_job(), smoothing=0, total_variation=0.1, iterations=0)
    old = job.survey
    survey = distwri.Survey(
        old.frequencies * 5e4, old.sources * 1e-5, old.receivers * 1e-5, old.data
    )
    tiny = replace(job, survey=survey, model=distwri.Model(job.model.values / 2, (20e-5, 25e-5)))
    histories = [
        distwri.invert(each, tmp_path / str(n)).history for n, each in enumerate((job, tiny))
    ]
    without = distwri.invert(with_settings(job, total_variation=0), tmp_path / "none").history
    assert histories[0]["objective"].item() == pytest.approx(
        histories[1]["objective"].item(), rel=1e-9
    )
    assert histories[0]["objective"].item() > 1.0001 * without["objective"].item()
