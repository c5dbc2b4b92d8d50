from dataclasses import replace

import numpy as np
import pytest

from distwri.objectives.block import Block
from distwri.objectives.hessians import hessian_product
from distwri.physics.derivative import derivative_of
from distwri.planning.choice import choose_setup
from distwri.planning.request import Hessians, Needs, Request
from distwri.planning.workload import workload_of
from tests.support import (
    ENGINES,
    problem_of,
    relative_error,
    require_engine,
    small_job,
    taylor_order,
)

PENALTY = 3e3
WAYS = [(engine, route) for engine in ENGINES for route in ("data", "normal", "reduced")]


def uneven_experiments():
    """Missing traces, a source with none at all, and unequal weights."""
    experiments = problem_of(small_job()).experiments[0]
    data, weights = experiments.data.copy(), np.ones((5, 6))
    data[0, :2] = data[2, 4] = data[3] = np.nan
    weights[1] = np.linspace(0.5, 2, 6)
    return replace(experiments, data=data, weights=weights)


def make_block(engine, route, **setup_changes):
    require_engine(engine)
    experiments, model = uneven_experiments(), problem_of(small_job()).start.ravel()
    request = Request(
        engine, route, reduced=route == "reduced", needs=Needs(hessians=Hessians.EVERY_STEP)
    )
    setup = replace(
        choose_setup(workload_of(experiments, model), request, 1e9, 1).setup, **setup_changes
    )
    return Block(experiments, setup), model, np.inf if route == "reduced" else PENALTY


def dense_reference(experiments, model, penalty):
    """The value and Gauss-Newton Hessian from the definitions, one source at a time."""
    matrix, derivative = (
        experiments.equation.matrix(model).toarray(),
        derivative_of(experiments.equation, model),
    )
    value, hessian = 0.0, 0.0
    rows = zip(
        experiments.sources.T.toarray(), experiments.data, experiments.trace_weights, strict=True
    )
    for source, data, weights in rows:
        sampling, data = (
            weights[:, None] * experiments.receivers.toarray(),
            weights * np.nan_to_num(data),
        )
        if np.isinf(penalty):
            state, transfer = np.linalg.solve(matrix, source), sampling @ np.linalg.inv(matrix)
            middle = transfer.conj().T @ transfer
        else:
            stacked = np.vstack([matrix, sampling / np.sqrt(penalty)])
            state = np.linalg.lstsq(stacked, np.append(source, data / np.sqrt(penalty)))[0]
            value += penalty * np.linalg.norm(matrix @ state - source) ** 2 / 2
            middle = penalty * (
                np.eye(len(state)) - matrix @ np.linalg.pinv(stacked)[:, : len(state)]
            )
        value += np.linalg.norm(sampling @ state - data) ** 2 / 2
        jacobian = np.column_stack([derivative.along(x) @ state for x in np.eye(len(model))])
        hessian += (jacobian.conj().T @ middle @ jacobian).real
    return value, hessian


def value_of(block, model, penalty):
    contribution = block.evaluate(model, penalty)
    return contribution.data_misfit + contribution.pde_misfit


@pytest.mark.parametrize(("engine", "route"), WAYS)
def test_value_and_hessian_match_a_dense_computation(engine, route):
    block, model, penalty = make_block(engine, route, batch=2)
    value, hessian = dense_reference(block.experiments, model, penalty)
    assert value_of(block, model, penalty) == pytest.approx(value, rel=1e-9)
    directions = np.random.default_rng(0).standard_normal((3, len(model)))
    products = np.array([hessian_product(block, model, penalty, x) for x in directions])
    assert relative_error(products, directions @ hessian) < 1e-8
    assert relative_error(products @ directions.T, directions @ products.T) < 1e-9
    assert (block.route.solver.analyses, block.route.solver.factorisations) == (1, 1)


@pytest.mark.parametrize(("engine", "route"), WAYS)
def test_the_gradient_passes_the_taylor_test(engine, route):
    block, model, penalty = make_block(engine, route)
    direction = model * np.random.default_rng(0).standard_normal(len(model))
    slope = block.evaluate(model, penalty).gradient @ direction
    steps = [1e-2, 1e-3, 1e-4]
    order = taylor_order(lambda h: value_of(block, model + h * direction, penalty), slope, steps)
    assert order == pytest.approx(2, abs=0.05)
    assert block.route.solver.analyses == 1


@pytest.mark.parametrize("dropped", ["keep_states", "keep_greens", "keep_factors"])
def test_saving_memory_changes_no_result(dropped):
    roomy, model, penalty = make_block("superlu", "data", keep_greens=True)
    tight, _, _ = make_block("superlu", "data", batch=2, **{dropped: False})
    gradient = roomy.evaluate(model, penalty).gradient
    assert relative_error(tight.evaluate(model, penalty).gradient, gradient) < 1e-10
    products = [hessian_product(block, model, penalty, gradient) for block in (tight, roomy)]
    assert relative_error(*products) < 1e-10
