"""`Objective` evaluates as a run does: streamed, and in mixed precision or compressed if asked."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import distwri
from distwri.objectives.block import Block
from tests.inversion.test_invert import at_start, with_survey
from tests.objectives.test_streaming import surface_survey
from tests.support import relative_error, small_job, taylor_order, with_settings


def evaluated(problem, **solver):
    problem = replace(problem, solver=distwri.Solver(**solver))
    with distwri.Objective(problem) as objective:
        found = objective.evaluate(objective.start)
        return found, objective.hessian_product(objective.start, objective.start)


@pytest.fixture(scope="module")
def problem():
    return surface_survey(sources=40, receivers=40)


@pytest.fixture(scope="module")
def exact(problem):
    return evaluated(problem, engine="superlu")


def test_an_evaluation_stores_no_field_and_products_solve_for_them_once(
    problem, exact, monkeypatch
):
    with distwri.Objective(problem) as objective:
        with monkeypatch.context() as patched:
            patched.delattr(Block, "solved")
            gradient = objective.evaluate(objective.start).gradient
        first = objective.hessian_product(objective.start, objective.start)
        monkeypatch.delattr("distwri.objectives.data_space.DataSpace.solve")
        again = objective.hessian_product(objective.start, objective.start)
    assert relative_error(gradient, exact[0].gradient) < 1e-9
    assert relative_error(first, exact[1]) < 1e-9
    np.testing.assert_array_equal(again, first)


@pytest.mark.parametrize(
    ("solver", "bound"), [({"precision": "mixed"}, 1e-3), ({"compression": 0.05}, 0.1)]
)
def test_short_cuts_reach_the_gradient_but_not_the_products(problem, exact, solver, bound):
    found, product = evaluated(problem, **solver)
    assert found.value == pytest.approx(exact[0].value, rel=3e-4)
    assert 1e-8 < relative_error(found.gradient, exact[0].gradient) < bound
    assert relative_error(product, exact[1]) < 1e-9


def test_mixed_precision_gives_way_to_double_where_the_data_all_but_fits():
    job = with_settings(small_job(), smoothing=0)
    job = replace(job, survey=distwri.simulate(job))
    values = []
    for precision in ("mixed", "double"):
        with distwri.Objective(replace(job, solver=distwri.Solver(precision=precision))) as each:
            values.append(each.evaluate(each.start * (1 + 1e-7)).value)
    assert values[0] == pytest.approx(values[1], rel=1e-9, abs=0)


@pytest.mark.slow
def test_simulation_and_per_source_values_on_workers(placement):
    job = replace(with_settings(small_job(), smoothing=0), min_offset=200)
    simulated = distwri.simulate(job, **placement).data
    np.testing.assert_allclose(simulated, distwri.simulate(job).data, rtol=1e-10)
    assert (np.isnan(simulated) == (job.survey.offsets < 200)).all()

    job = with_settings(job, method="reduced")
    with distwri.Objective(job, **placement) as objective:
        values, gradients = objective.per_source(objective.start)
    np.testing.assert_allclose(values, np.nansum(abs(simulated - job.survey.data) ** 2, axis=2) / 2)
    alone = with_survey(
        job, sources=job.survey.sources[[3]], frequencies=[7], data=job.survey.data[1:, [3]]
    )
    assert relative_error(gradients[1, 3], at_start(alone).gradient) < 1e-9
    assert relative_error(gradients.sum(axis=(0, 1)), at_start(job).gradient) < 1e-9


def estimated(job):
    data = job.survey.data * np.exp(1j * np.arange(5))[:, None]
    data[0, 1, 2] = np.nan
    weights = np.random.default_rng(0).uniform(0.5, 2, data.shape)
    return replace(job, survey=replace(job.survey, data=data, weights=weights), source="estimate")


@pytest.mark.parametrize("change", [lambda job: job, estimated], ids=["known", "estimated"])
def test_the_jacobian_is_the_derivative_of_the_residuals(change, placement):
    job = with_settings(change(small_job()), method="reduced", smoothing=0)
    with distwri.Objective(job, **placement) as objective:
        start = objective.start.ravel()
        direction = start * np.random.default_rng(1).standard_normal(start.shape)
        residuals, jacobian = objective.residuals(start), objective.jacobian(start)
        order = taylor_order(
            lambda h: objective.residuals(start + h * direction), jacobian @ direction, [1e-3, 1e-4]
        )
        value, gradient = objective(start)
        assert order == pytest.approx(2, abs=0.05)
        assert residuals @ residuals / 2 == pytest.approx(value)
        assert relative_error(jacobian.T @ residuals, gradient) < 1e-9
        other = np.random.default_rng(2).standard_normal(len(residuals))
        assert other @ (jacobian @ direction) == pytest.approx(direction @ (jacobian.T @ other))
        if job.source == "unit":
            product = objective.hessian(start) @ direction
            assert relative_error(jacobian.T @ (jacobian @ direction), product) < 1e-9


def test_scipys_optimisers_take_it():
    job = with_settings(small_job(), smoothing=0)
    job = replace(job, model=replace(job.model, bounds=(1990, 2100), fixed_above=30))
    with distwri.Objective(job) as objective:
        start, exact = objective.start.ravel(), {"ftol": 0, "gtol": 0, "maxiter": 15}
        bounded = optimize.minimize(
            objective, start, jac=True, bounds=objective.bounds, options=exact
        )
        velocity = objective.values(bounded.x)["velocity"]
        assert bounded.fun < 0.5 * objective(start)[0]
        assert velocity.max() == pytest.approx(2100) and (velocity[:2] == [[2000], [2003]]).all()

        newton = optimize.minimize(
            objective, start, jac=True, hess=objective.hessian, method="Newton-CG",
            options={"maxiter": 3},
        )  # fmt: skip
        assert newton.fun < 0.05 * objective(start)[0]
        fitted = optimize.least_squares(
            objective.residuals, start, objective.jacobian, max_nfev=3, tr_options={"maxiter": 5}
        )
        assert fitted.cost < 0.05 * np.sum(objective.residuals(start) ** 2) / 2
