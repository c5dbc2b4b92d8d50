"""Evaluations with a compressed factor, against exact ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import distwri
from distwri.cluster.serial import SerialPool
from distwri.inversion.simulate import forward_problem, predict
from distwri.objectives import streaming
from distwri.objectives.block import Block
from distwri.planning.choice import choose_setup
from distwri.planning.request import Request
from distwri.planning.workload import workload_of
from distwri.solvers.low_rank import engine, whole_fields
from distwri.threads import using_threads
from tests.objectives.test_streaming import surface_survey, value_of
from tests.solvers.test_low_rank import small_patches  # noqa: F401
from tests.support import assert_same_run, relative_error, small_job, taylor_order, with_settings

pytestmark = pytest.mark.usefixtures("small_patches")


@cache
def cube_survey(source):
    return surface_survey((9, 12, 13), source=source, absorbing_cells=3)


def blocks_of(source, reduced, width=56):
    """One with a low-rank factor, an exact one, the model and a penalty."""
    problem = cube_survey(source)
    experiments, start, blocks = problem.experiments[0], problem.start.ravel(), []
    for name in ("low-rank", "frontal"):
        request = Request(name, "data", reduced, single=name == "low-rank")
        setup = choose_setup(workload_of(experiments, start), request, 1e9, 1).setup
        blocks.append(Block(experiments, replace(setup, stream_width=width)))
    scale = blocks[1].penalty_scale(start, experiments.weighted_receivers)
    return *blocks, start, np.inf if reduced else 0.05 * scale


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize(("source", "width", "threads"), [("unit", 56, 1), ("estimate", 2, 2)])
@pytest.mark.slow
def test_it_is_close_and_in_double_precision_exact(reduced, source, width, threads):
    compressed, exact, model, penalty = blocks_of(source, reduced, width)
    expected = exact.evaluate(model, penalty)
    with using_threads(threads):
        found, refined = (compressed.evaluate(model, penalty, single) for single in (True, False))
    assert refined.rounding == 0 < found.rounding < 1e-5 * value_of(expected)
    assert value_of(found) == pytest.approx(value_of(expected), rel=1e-4)
    assert relative_error(found.gradient, expected.gradient) < 1e-2
    assert value_of(refined) == pytest.approx(value_of(expected), rel=1e-8)
    assert relative_error(refined.gradient, expected.gradient) < 1e-8
    assert compressed.route.solver.factorisations == 1


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("source", ["unit", "estimate"])
def test_the_value_is_corrected_and_its_error_estimated(monkeypatch, reduced, source):
    monkeypatch.setattr(engine, "TOLERANCE", 5e-4)
    compressed, exact, model, penalty = blocks_of(source, reduced)
    found, expected = compressed.evaluate(model, penalty, True), exact.evaluate(model, penalty)
    error = abs(value_of(found) - value_of(expected))
    assert error / 10 < found.rounding < 0.01 * value_of(expected)
    assert error < 0.3 * relative_error(found.gradient, expected.gradient) * value_of(expected)


def test_the_gradient_passes_the_taylor_test():
    block, _, model, penalty = blocks_of("unit", reduced=False)
    direction = model * np.random.default_rng(0).standard_normal(len(model))
    order = taylor_order(
        lambda h: value_of(block.evaluate(model + h * direction, penalty, True)),
        block.evaluate(model, penalty, True).gradient @ direction,
        [3e-2, 1e-2, 3e-3],
    )
    assert order == pytest.approx(2, abs=0.1)


def test_receivers_fields_that_are_held_whole_give_the_same_with_fewer_solves(monkeypatch):
    solved, sweep, found = [], engine.LowRankEngine.sweep, []

    def counted(self, columns, *arguments, **named):
        solved[-1] += np.count_nonzero(columns.any(axis=0))
        sweep(self, columns, *arguments, **named)

    monkeypatch.setattr(engine.LowRankEngine, "sweep", counted)
    for widths in (3, 0):
        monkeypatch.setattr(whole_fields, "GREENS_WIDTHS", widths)
        solved.append(0)
        block, _, model, penalty = blocks_of("unit", reduced=False)
        found.append(block.evaluate(model, penalty, True))
    sources, receivers = block.experiments.data.shape
    assert solved[1] - solved[0] == receivers + min(sources, receivers)
    assert relative_error(found[0].gradient, found[1].gradient) < 1e-4


def test_the_scale_shares_the_first_evaluations_factor():
    compressed, exact, model, penalty = blocks_of("unit", reduced=False)
    receivers = 1e20 * compressed.experiments.weighted_receivers
    scale = compressed.penalty_scale(model, receivers)
    assert scale == pytest.approx(exact.penalty_scale(model, receivers), rel=1e-3)
    compressed.evaluate(model, penalty, True)
    assert compressed.route.solver.factorisations == 1


@pytest.mark.parametrize("source", ["unit", "estimate"])
def test_predictions_are_refined_only_if_they_fail_their_check(monkeypatch, source):
    compressed, exact, model, _ = blocks_of(source, reduced=True, width=2)
    expected = exact.simulate(model)
    assert 1e-9 < relative_error(compressed.simulate(model), expected) < 1e-3
    monkeypatch.setattr(streaming, "_LARGEST_SINGLE_RESIDUAL", 0.0)
    assert relative_error(compressed.simulate(model), expected) < 1e-9


def test_a_comparison_takes_compressed_factors_and_a_simulation_exact_ones():
    job = replace(small_job(), solver=distwri.Solver(engine="low-rank", precision="mixed"))
    expected, problem = distwri.simulate(small_job()).data, forward_problem(job)
    assert relative_error(distwri.simulate(job).data, expected) < 1e-9
    predicted = np.array(predict(problem, problem.start.ravel(), SerialPool(1)))
    assert 1e-9 < relative_error(predicted, expected) < 1e-3


def test_the_multipliers_gradient_is_close():
    compressed, exact, model, penalty = blocks_of("unit", reduced=False)
    carried = np.nan_to_num(exact.experiments.data.T) / 10
    found, expected = (
        block.evaluate_pulled(model, penalty, block is compressed, carried, 0.5)[0]
        for block in (compressed, exact)
    )
    assert 1e-9 < relative_error(found.gradient, expected.gradient) < 1e-2


@pytest.mark.slow
def test_a_run_on_workers_is_close_to_an_exact_one(tmp_path, placement):
    job = with_settings(small_job(), iterations=3)
    compressed = replace(job, solver=distwri.Solver(engine="low-rank", precision="mixed"))
    run = distwri.invert(compressed, tmp_path / "run", **placement)
    assert (run.history["rounding"] > 0).all()
    assert_same_run(run, distwri.invert(job, tmp_path / "exact"), 1e-3)
