"""The elastic equation on every route through the solvers."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import distwri
from distwri.objectives.shared_block import SharedBlock
from distwri.solvers.frontal import engine as frontal
from distwri.solvers.frontal.tree import analyse
from tests.objectives.test_shared_block import assert_same
from tests.objectives.test_streaming import assert_agree, blocks_of
from tests.support import problem_of, relative_error
from tests.teams import on_members

WAVES = pytest.mark.parametrize("receiver", ["vertical", "crossline"])
FORMS = pytest.mark.parametrize("reduced", [False, True])


@cache
def hilly_job(receiver="vertical", ratio=2.5, shape=(14, 37), source="unit"):
    """A rough solid under hills, with one of its receivers in a borehole."""
    random, x = np.random.default_rng(0), np.arange(float(shape[1]))
    surface = np.column_stack([1 + np.sin(x / 5), x])

    def model():
        shear = 200 * random.uniform(0.9, 1.1, shape) + 5 * np.arange(shape[0])[:, None]
        return distwri.Model(ratio * shear, 1.0, shear=shear, quality=20.0, surface=surface)

    receivers = np.vstack([surface[2::4], [7.0, 16.5]])
    survey = distwri.Survey([20.0], surface[3::7], receivers, receiver=receiver)
    physics = distwri.Physics(equation="elastic", absorbing_cells=8)
    survey = distwri.simulate(distwri.Job(model(), survey, physics), workers=0)
    named = distwri.Inversion(method="penalty", iterations=2)
    return distwri.Job(model(), survey, physics, inversion=named, source=source)


@WAVES
def test_fronts_are_the_inner_nodes_of_elements_and_single_lines_along_their_edges(receiver):
    problem = problem_of(hilly_job(receiver))
    equation = problem.experiments[0].equation
    shape, count = equation.sparsity.shape, equation.sparsity.components
    tree = analyse(equation.matrix(problem.start.ravel()), shape)
    owners = tree.owners.reshape(*shape, count)
    for front in np.unique(tree.parents[tree.parents >= 0]):
        lines = [np.unique(axis) for axis in np.nonzero(owners == front)[:2]]
        assert any(len(line) == 1 and line[0] % 4 == 0 for line in lines)
    inner = owners[:-1, :-1].reshape(shape[0] // 4, 4, shape[1] // 4, 4, count)[:, 1:, :, 1:]
    assert not np.ptp(inner, axis=(1, 3, 4)).any()


@WAVES
@FORMS
@pytest.mark.parametrize(("source", "width", "threads"), [("unit", 120, 1), ("estimate", 2, 2)])
def test_a_stream_agrees_with_superlu(receiver, reduced, source, width, threads):
    assert_agree(problem_of(hilly_job(receiver, source=source)), reduced, width, threads)


def test_a_stream_follows_pivots_that_were_left_to_a_parent(monkeypatch):
    monkeypatch.setitem(frontal._LARGEST_GROWTH, 64, 2.2)
    problem = problem_of(hilly_job())
    streamed, plain, penalty = blocks_of(problem, False)
    streamed.solved, model = None, problem.start.ravel()
    assert_same(streamed.evaluate(model, penalty), plain.evaluate(model, penalty), 1e-9)
    assert not streamed.route.solver._factors._factors.tree.pivots.all()


@FORMS
@pytest.mark.parametrize(
    ("receiver", "ratio"), [("vertical", 2.5), ("vertical", 12), ("crossline", 2.5)]
)
def test_single_precision_agrees_with_double(receiver, ratio, reduced):
    problem = problem_of(hilly_job(receiver, ratio))
    block, _, penalty = blocks_of(problem, reduced)
    in_single = block.evaluate(problem.start.ravel(), penalty, single=True)
    assert 0 < in_single.rounding < np.inf
    assert_same(in_single, block.evaluate(problem.start.ravel(), penalty), 1e-2)


def test_carried_residuals_stream_too():
    problem = problem_of(hilly_job())
    streamed, plain, penalty = blocks_of(problem, False)
    streamed.solved, carried = None, 0.3 * streamed.experiments.data.T
    found, expected = (
        block.evaluate_pulled(problem.start.ravel(), penalty, False, carried, 0.7)
        for block in (streamed, plain)
    )
    assert_same(found[0], expected[0], 1e-9)
    assert relative_error(found[1], expected[1]) < 1e-9


@FORMS
def test_low_rank_factors_stream_whole_fields(reduced):
    problem = problem_of(hilly_job())
    block, plain, penalty = blocks_of(problem, reduced)
    block.setup, model = replace(block.setup, engine="low-rank"), problem.start.ravel()
    found = block.evaluate(model, penalty, single=True)
    assert found.rounding < np.inf
    assert_same(found, plain.evaluate(model, penalty), 1e-2)


@FORMS
@pytest.mark.parametrize(
    ("receiver", "pieces", "copies"), [("vertical", 2, 2), ("vertical", 8, 1), ("crossline", 4, 1)]
)
def test_shared_factors_give_what_one_block_does(receiver, pieces, copies, reduced):
    problem = problem_of(hilly_job(receiver))
    (whole, _, penalty), model = blocks_of(problem, reduced), problem.start.ravel()
    call = on_members(SharedBlock(whole.experiments, whole.setup, 0, 0, pieces, pieces * copies))
    expected = whole.evaluate(model, penalty)
    assert_same(call(lambda member: member.evaluate(model, penalty)), expected, 1e-9)
    assert_same(call(lambda member: member.evaluate(model, penalty, True)), expected, 1e-2)
