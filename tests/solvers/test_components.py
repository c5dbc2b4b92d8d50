"""Several unknowns at each node of a grid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from distwri.objectives.block import Block
from distwri.objectives.shared_block import SharedBlock
from distwri.planning.capacity import Capacity
from distwri.planning.choice import choose_setup, engines_for
from distwri.planning.fill import fill_of
from distwri.planning.member_work import SharedWork, Sharing
from distwri.planning.request import Request
from distwri.planning.split import split_of_workloads
from distwri.planning.workload import Workload, workload_of
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.frontal.counts import factor_entries, factor_operations
from distwri.solvers.frontal.tree import analyse
from tests.objectives.test_shared_block import assert_same
from tests.solvers.equations import ElasticGrid, experiments_on
from tests.solvers.test_engines import complex_noise
from tests.solvers.test_low_rank import small_patches  # noqa: F401
from tests.support import relative_error, require_engine
from tests.teams import on_members, side_by_side


def block_on(shape, engine, reduced):
    """With the model, and a penalty."""
    model = np.ones(np.prod(shape))
    experiments = experiments_on(ElasticGrid(shape), len(model))
    request = Request(engine, "data", reduced)
    block = Block(experiments, choose_setup(workload_of(experiments, model), request, 1e9, 1).setup)
    scale = block.penalty_scale(model, experiments.receivers)
    return block, model, np.inf if reduced else 0.05 * scale


@pytest.mark.usefixtures("small_patches")
@pytest.mark.parametrize("engine", ["frontal", "low-rank", "pardiso", "iterative"])
@pytest.mark.parametrize("shape", [(23, 31), (6, 7, 9)])
def test_every_engine_agrees_with_superlu(engine, shape):
    require_engine(engine)
    matrix, solver = (
        ElasticGrid(shape).matrix(np.ones(np.prod(shape))),
        CheckedSolver(engine, shape),
    )
    solver.factor(matrix)
    rhs = complex_noise(matrix.shape[0], 2)
    assert relative_error(solver.solve(rhs), spsolve(matrix, rhs)) < 1e-8
    assert solver.engine == engine


@pytest.mark.parametrize("reduced", [False, True])
def test_streams_and_whole_fields_agree_with_superlu(reduced):
    plain, model, penalty = block_on((21, 34), "superlu", reduced)
    expected, (block, _, _) = plain.evaluate(model, penalty), block_on((21, 34), "frontal", reduced)
    whole = Block(block.experiments, replace(block.setup, stream_width=0))
    assert_same(whole.evaluate(model, penalty), expected, 1e-10)
    block.solved = None  # so that it cannot fall back unseen
    assert_same(block.evaluate(model, penalty), expected, 1e-10)
    in_single = block.evaluate(model, penalty, single=True)
    assert_same(in_single, expected, 1e-3)
    assert 0 < in_single.rounding < np.inf


@pytest.mark.usefixtures("small_patches")
@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize(
    ("shape", "engine", "pieces", "copies"),
    [((21, 34), "frontal", 8, 1), ((21, 34), "frontal", 2, 2), ((6, 7, 9), "low-rank", 2, 1)],
)
def test_shared_factors_give_what_one_block_does(shape, engine, pieces, copies, reduced):
    whole, model, penalty = block_on(shape, "frontal", reduced)
    setup, expected = replace(whole.setup, engine=engine), whole.evaluate(model, penalty)
    call = on_members(SharedBlock(whole.experiments, setup, 0, 0, pieces, pieces * copies))
    assert_same(call(lambda member: member.evaluate(model, penalty)), expected, 1e-8)
    assert_same(call(lambda member: member.evaluate(model, penalty, True)), expected, 1e-2)


def test_the_planner_counts_the_fill_and_the_members_work():
    whole, model, penalty = block_on((65, 97), "frontal", reduced=False)
    equation, work = whole.experiments.equation, workload_of(whole.experiments, model)
    tree, fill = analyse(equation.matrix(model), (65, 97)), fill_of(equation.sparsity, False)
    fronts = tree.pivots, tree.sizes - tree.pivots
    assert fill.entries == pytest.approx(factor_entries(*fronts).sum(), rel=0.15)
    assert fill.operations == pytest.approx(factor_operations(*fronts).sum(), rel=0.15)
    assert all(0 <= at.start < at.stop <= n for at, n in zip(work.stations, (65, 97), strict=True))

    shared = SharedBlock(whole.experiments, whole.setup, 0, 0, 4, 4)

    def counted(team):
        shared.member(team.rank).take_part(team, lambda member: member.evaluate(model, penalty))
        return team.line.tally.operations

    planned = SharedWork(work, Request(), Sharing(4), whole.setup.stream_width)
    expected = [planned.operations(piece) for piece in range(4)]
    assert side_by_side(4, counted) == pytest.approx(expected, rel=0.35)


def test_a_large_section_is_planned_as_two_dimensional():
    sparsity = ElasticGrid((201, 801)).sparsity
    work = Workload(sparsity, 100, 100, 1, 0, 100, sparsity.nodes, (range(4, 6), range(801)))
    request = Request(single=True, may_share=True)
    assert engines_for(work, request) == ["frontal", "pardiso", "superlu"]
    split = split_of_workloads({0: work}, request, Capacity(2, 8e9))
    setup = split.estimates[0].setup
    assert (setup.engine, setup.streams, split.sharing.pieces) == ("frontal", True, 2)
