"""A moving spread's traces, against the same traces as one wide table of receivers."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.cluster.serial import SerialPool
from distwri.methods.evaluator import Evaluator
from distwri.methods.stage import Stage
from distwri.objectives.analysis import objective_values, reduced_hessian
from distwri.objectives.block import Block
from distwri.objectives.hessians import hessian_product
from distwri.objectives.jacobian import projected_hessian
from distwri.objectives.likeliest_penalty import residual_spectra
from distwri.objectives.misfits.slopes import Slopes, of_sources
from distwri.objectives.moving import built
from distwri.objectives.setup import SolverSetup
from distwri.planning.request import Needs
from tests.support import problem_of, relative_error, taylor_order, with_settings
from tests.towed_line import CHANNELS, towed_job

PENALTY = 3e5  # λ itself, at which the two misfits are of one size


def widened(job):
    """With a receiver for every trace, which only its own shot records."""
    survey, shots = job.survey, np.arange(job.survey.shape[1])

    def wide(values, absent):
        table = np.full((1, len(shots), len(shots), CHANNELS), absent, values.dtype)
        table[:, shots, shots] = values
        return table.reshape(1, len(shots), -1)

    parts = {"data": wide(survey.data, np.nan), "weights": wide(survey.weights, 0)}
    return replace(job, survey=replace(survey, receivers=survey.receivers.reshape(-1, 2), **parts))


def block_of(job, route="data", **options):
    (experiments,) = problem_of(job).experiments
    setup = SolverSetup("frontal", route, experiments.equation.sparsity.grid, 7, **options)
    return Block(experiments.part(slice(None)), setup)


def start_of(job):
    return problem_of(job).start.ravel()


def assert_same(found, wanted, tolerance=1e-7):
    assert found.data_misfit == pytest.approx(wanted.data_misfit, rel=tolerance)
    assert found.pde_misfit == pytest.approx(wanted.pde_misfit, rel=tolerance)
    assert relative_error(found.gradient, wanted.gradient) < tolerance


@pytest.mark.parametrize("scatter", [0.0, 2.0])
@pytest.mark.parametrize("source", ["unit", "estimate"])
@pytest.mark.parametrize(
    ("route", "options"),
    [
        ("reduced", {}),
        ("reduced", {"stream_width": 8}),
        ("reduced", {"stream_width": 8, "compression": 0.0}),
        ("data", {}),
        ("data", {"keep_greens": True}),
        ("data", {"stream_width": 8}),
        ("normal", {}),
    ],
)
def test_every_route_gives_the_wide_tables_objective(route, options, source, scatter):
    job = replace(towed_job(16, scatter), source=source)
    penalty = np.inf if route == "reduced" else PENALTY
    wanted = block_of(widened(job), "reduced" if route == "reduced" else "data")
    found = block_of(job, route, **options).evaluate(start_of(job), penalty)
    assert_same(found, wanted.evaluate(start_of(job), penalty))
    assert route == "reduced" or 0.01 < found.pde_misfit / found.data_misfit < 100


def test_scatter_adds_no_receivers_for_more_shots_in_the_same_place():
    (experiments,) = problem_of(towed_job(60)).experiments
    twice = experiments.part(np.arange(60).repeat(2))
    moved = replace(
        twice.listeners, places=twice.listeners.places + np.arange(120)[:, None, None] % 2 / 9
    )
    counts = [
        built(each).receivers.shape[0] for each in (experiments, replace(twice, listeners=moved))
    ]
    assert counts[1] < 1.05 * counts[0] < 1.05 * experiments.data.size


@pytest.mark.parametrize("misfit", [None, "phase"])
@pytest.mark.parametrize("source", ["unit", "estimate"])
@pytest.mark.parametrize("options", [{}, {"stream_width": 8}])
@pytest.mark.parametrize("wide", [False, True])
def test_a_gram_matrix_that_is_only_applied_gives_the_same(misfit, source, options, wide):
    job = replace(towed_job(8, misfit=misfit), source=source)
    job, model = widened(job) if wide else job, start_of(job)
    found = block_of(job, applies_gram=True, **options).evaluate(model, PENALTY)
    assert_same(found, block_of(job).evaluate(model, PENALTY), 1e-4)


@pytest.mark.parametrize("options", [{}, {"applies_gram": True}])
@pytest.mark.parametrize("full", [False, True])
def test_hessian_products_are_those_of_the_wide_table(full, options):
    job = replace(towed_job(8), source="estimate")
    model, blocks = start_of(job), (block_of(job, **options), block_of(widened(job)))
    found, wanted = (hessian_product(b, model, PENALTY, model**2, full) for b in blocks)
    assert relative_error(found, wanted) < 1e-4


def test_the_analyses_are_those_of_the_wide_table():
    job = replace(towed_job(8), source="estimate")
    model = start_of(job)
    basis = np.random.default_rng(0).standard_normal((len(model), 3))

    def analyses(block):
        return (
            objective_values(block, [model], np.array([PENALTY, np.inf])),
            reduced_hessian(block, model)[1],
            projected_hessian(model, lambda rows: rows @ basis, block),
            np.concatenate([np.ravel(each) for each in residual_spectra(block, model, 1.0, 3)]),
        )

    for found, wanted in zip(
        analyses(block_of(job)), analyses(block_of(widened(job))), strict=True
    ):
        assert relative_error(found, wanted) < 1e-7


def test_residuals_and_their_jacobian_are_those_of_the_wide_table():
    job = replace(towed_job(8), source="estimate")
    with distwri.Objective(job) as moving, distwri.Objective(widened(job)) as wide:
        model, residuals = moving.start.ravel(), wide.residuals(wide.start)
        assert relative_error(moving.residuals(model), residuals) < 1e-9
        found, wanted = moving.jacobian(model), wide.jacobian(model)
        assert relative_error(found @ model, wanted @ model) < 1e-9
        assert relative_error(found.T @ residuals, wanted.T @ residuals) < 1e-9


def test_the_penalty_has_the_same_scale_with_and_without_scatter():
    def scale(scatter):
        with closing(Evaluator(problem_of(towed_job(40, scatter)), SerialPool(1), Needs())) as own:
            own.enter(Stage((0,), 0.1))
            return own.scales[0]

    assert scale(6.0) == pytest.approx(scale(0.0), rel=0.25)


@pytest.mark.parametrize("method", ["multipliers", "augmented-lagrangian", "all-at-once"])
def test_the_other_methods_lower_its_misfit(method, tmp_path):
    run = distwri.invert(with_settings(towed_job(), method=method, iterations=12), tmp_path)
    with distwri.Objective(with_settings(towed_job(), method="reduced")) as objective:
        assert objective(1e6 / run.velocity**2)[0] < 0.5 * objective(objective.start)[0]


def test_slopes_of_traces_in_bins_have_their_gradient_in_any_batch():
    random, places = np.random.default_rng(0), np.column_stack([np.zeros(30), 10.0 * np.arange(30)])
    sensors = (0.8 * np.arange(16)[:, None] + 3 * np.arange(6)).astype(int)
    observed, predicted, step = random.standard_normal((3, 16, 6, 2)) @ [1, 1j]
    misfit = Slopes.of(places, observed, 25.0, 0.2, sensors=sensors)
    values, slopes = misfit.evaluate(predicted, observed)
    order = taylor_order(
        lambda t: misfit.evaluate(predicted + t * step, observed)[0].sum(),
        np.vdot(slopes, step).real,
        [1e-3, 5e-4, 2.5e-4],
    )
    assert order == pytest.approx(2, abs=0.1)
    assert misfit.evaluate(0 * predicted, observed)[0].sum() == pytest.approx(0.5)
    some = of_sources(misfit, slice(4, 6)).evaluate(predicted[:, 4:], observed[:, 4:])
    np.testing.assert_allclose(some[0], values[:, 4:])
    np.testing.assert_allclose(some[1], slopes[:, 4:])
