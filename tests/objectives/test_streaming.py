"""Evaluations that store no field, against those that solve for every field whole."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distwri
from distwri.objectives import partial_gram, streaming
from distwri.objectives.block import Block
from distwri.planning.choice import choose_setup
from distwri.planning.request import Request
from distwri.planning.workload import workload_of
from distwri.threads import using_threads
from tests.physics.test_equations import problem_and_model
from tests.support import problem_of, relative_error, taylor_order


def surface_survey(shape=(30, 70), sources=9, receivers=14, seed=0, source="unit", **physics):
    """Uneven weights, missing traces, and branches that hold no station."""
    random, extent = np.random.default_rng(seed), 20.0 * (np.array(shape) - 1)
    start, truth = random.uniform(1900, 2300, (2, *shape))
    scale = np.append(30.0, extent[1:])
    points = [scale * random.uniform(0.1, 1, (n, len(shape))) for n in (sources, receivers)]
    job = distwri.Job(
        distwri.Model(truth, 20), distwri.Survey([9.0], *points), distwri.Physics(**physics)
    )
    survey = distwri.simulate(job)
    survey.data[0, 0, 1:] = np.nan
    survey = replace(survey, weights=random.uniform(0.5, 2, survey.shape))
    named = distwri.Inversion(method="penalty")
    model = distwri.Model(start, 20)
    return problem_of(replace(job, model=model, survey=survey, source=source, inversion=named))


def blocks_of(problem, reduced, **request):
    """One that streams, one on SuperLU, and a penalty."""
    experiments, start = problem.experiments[0], problem.start.ravel()
    work, blocks = workload_of(experiments, start), []
    for engine in ("frontal", "superlu"):
        setup = choose_setup(work, Request(engine, "data", reduced, **request), 1e9, 1).setup
        assert setup.streams == (engine == "frontal")
        blocks.append(Block(experiments, setup))
    scale = blocks[1].penalty_scale(start, experiments.weighted_receivers)
    return *blocks, np.inf if reduced else 0.05 * scale


def value_of(share):
    return share.data_misfit + share.pde_misfit


def assert_agree(problem, reduced, width=120, threads=1):
    streamed, plain, penalty = blocks_of(problem, reduced)
    streamed.setup, model = replace(streamed.setup, stream_width=width), problem.start.ravel()
    streamed.solved = None  # so that it cannot fall back unseen
    with using_threads(threads):
        found = streamed.evaluate(model, penalty)
    expected = plain.evaluate(model, penalty)
    assert found.data_misfit == pytest.approx(expected.data_misfit, rel=1e-9, abs=0)
    assert found.pde_misfit == pytest.approx(expected.pde_misfit, rel=1e-9, abs=0)
    assert relative_error(found.gradient, expected.gradient) < 1e-9
    pairs = zip(streamed.strengths(model, penalty), plain.strengths(model, penalty), strict=True)
    for own, other in pairs:
        np.testing.assert_allclose(own[2], other[2], rtol=1e-8)


@settings(max_examples=25)
@given(
    shape=st.tuples(st.integers(4, 40), st.integers(4, 60)),
    counts=st.tuples(st.integers(2, 20), st.integers(2, 20)),
    scheme=st.sampled_from(["compact", "five-point"]),
    source=st.sampled_from(["unit", "estimate"]),
    reduced=st.booleans(),
    width=st.integers(1, 24),
    threads=st.integers(1, 3),
)
def test_it_agrees_for_any_survey(shape, counts, scheme, source, reduced, width, threads):
    problem = surface_survey(shape, *counts, source=source, scheme=scheme)
    assert_agree(problem, reduced, width, threads)


@pytest.mark.parametrize("reduced", [False, True])
def test_it_agrees_in_3_d_and_for_other_equations(reduced):
    assert_agree(surface_survey((14, 9, 10), absorbing_cells=2, free_surface=True), reduced)
    for name in ("diffusion 1-D", "diffusion 3-D", "resampled"):
        assert_agree(problem_and_model(name)[0], reduced)


@pytest.mark.parametrize("reduced", [False, True])
def test_the_gradient_passes_the_taylor_test(reduced):
    problem = surface_survey(source="estimate")
    (block, _, penalty), model = blocks_of(problem, reduced), problem.start.ravel()
    direction = model * np.random.default_rng(0).standard_normal(len(model))
    order = taylor_order(
        lambda h: value_of(block.evaluate(model + h * direction, penalty)),
        block.evaluate(model, penalty).gradient @ direction,
        [1e-2, 1e-3, 1e-4],
    )
    assert order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("reduced", [False, True])
def test_compression_keeps_the_value_and_bounds_the_gradients_error(reduced):
    problem = surface_survey(sources=60, receivers=60)
    even = replace(problem.experiments[0], weights=None).part(slice(1, None))
    problem, model, errors = replace(problem, experiments=[even]), problem.start.ravel(), []
    for share in (1e-1, 1e-2, 1e-3):
        block, plain, penalty = blocks_of(problem, reduced, compression=share)
        found, expected = block.evaluate(model, penalty), plain.evaluate(model, penalty)
        assert value_of(found) == pytest.approx(value_of(expected), rel=1e-9)
        errors.append(relative_error(found.gradient, expected.gradient))
        assert 1e-9 < errors[-1] < 2 * share
    assert errors == sorted(errors, reverse=True)


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("strength", [1e-30, 1.0, 1e30])
def test_single_precision_is_close_in_any_units_and_knows_its_rounding(reduced, strength):
    problem = surface_survey()
    shots = problem.experiments[0]
    shots = replace(shots, sources=strength * shots.sources, data=strength * shots.data)
    block, _, penalty = blocks_of(replace(problem, experiments=[shots]), reduced)
    single, double = (block.evaluate(problem.start.ravel(), penalty, s) for s in (True, False))
    assert 0 < abs(value_of(single) / value_of(double) - 1) < 1e-3
    assert relative_error(single.gradient, double.gradient) < 1e-2
    assert double.rounding == 0 < single.rounding < 1e-3 * value_of(double)


@pytest.mark.parametrize("source", ["unit", "estimate"])
@pytest.mark.parametrize("stays_partial", [True, False])
def test_a_partial_gram_matrix_gives_the_same(monkeypatch, source, stays_partial):
    problem, fits = surface_survey(sources=4, receivers=260, source=source), []
    (block, _, penalty), model = blocks_of(problem, reduced=False), problem.start.ravel()
    whole, partial = (
        Block(block.experiments, replace(block.setup, partial_gram=each)) for each in (False, True)
    )
    if not stays_partial:
        monkeypatch.setattr(partial_gram, "_LARGEST_BASIS", 0.05)

    def noted(*arguments):
        fits.append(partial_gram.fit_with_partial_gram(*arguments))
        return fits[-1]

    monkeypatch.setattr(streaming, "fit_with_partial_gram", noted)
    expected = whole.evaluate(model, penalty)
    for single, error in ((False, 1e-9), (True, 1e-3)):
        found = partial.evaluate(model, penalty, single)
        assert value_of(found) == pytest.approx(value_of(expected), rel=error)
        assert relative_error(found.gradient, expected.gradient) < error
    assert [fit is not None for fit in fits] == [stays_partial] * 2
