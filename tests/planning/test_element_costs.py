"""What the planner makes of spectral elements."""

import pytest

import distwri
from distwri.objectives.shared_block import SharedBlock
from distwri.physics.elements.forms import sparsity_of
from distwri.planning.capacity import PROCESS_BYTES, Capacity
from distwri.planning.choice import choose_setup
from distwri.planning.fill import fill_of
from distwri.planning.member_work import SharedWork, Sharing
from distwri.planning.request import Request
from distwri.planning.sizing import rough_worker_bytes
from distwri.planning.split import split_of_workloads
from distwri.planning.workload import Workload, workload_of
from distwri.solvers.frontal.counts import factor_entries, factor_operations
from distwri.solvers.frontal.tree import analyse
from tests.objectives.test_elements import WAVES, hilly_job
from tests.objectives.test_streaming import blocks_of
from tests.support import problem_of
from tests.teams import side_by_side


def section(shape):
    sparsity = sparsity_of(shape, 2)
    return Workload(sparsity, 18, 48, 1, 0, 48, sparsity.nodes, (range(1), range(shape[1])))


@WAVES
def test_it_counts_the_entries_and_the_fill(receiver):
    problem = problem_of(hilly_job(receiver, shape=(30, 77)))
    equation = problem.experiments[0].equation
    matrix, sparsity = equation.matrix(problem.start.ravel()), equation.sparsity
    tree, fill = analyse(matrix, sparsity.shape), fill_of(sparsity, False)
    fronts = tree.pivots, tree.sizes - tree.pivots
    assert sparsity.entries == pytest.approx(matrix.nnz, rel=0.05)
    assert fill.entries == pytest.approx(factor_entries(*fronts).sum(), rel=0.05)
    assert fill.operations == pytest.approx(factor_operations(*fronts).sum(), rel=0.1)


def test_it_counts_the_members_work():
    problem = problem_of(hilly_job(shape=(30, 77)))
    (whole, _, penalty), model = blocks_of(problem, False), problem.start.ravel()
    shared = SharedBlock(whole.experiments, whole.setup, 0, 0, 4, 4)

    def counted(team):
        shared.member(team.rank).take_part(team, lambda member: member.evaluate(model, penalty))
        return team.line.tally.operations

    work = workload_of(whole.experiments, model)
    planned = SharedWork(work, Request(), Sharing(4), whole.setup.stream_width)
    expected = [planned.operations(piece) for piece in range(4)]
    assert side_by_side(4, counted) == pytest.approx(expected, rel=0.35)


@pytest.mark.parametrize("shape", [(17, 65), (57, 309), (401, 2001)])
@pytest.mark.parametrize("single", [False, True])
def test_every_size_streams(shape, single):
    setup = choose_setup(section(shape), Request(single=single), 20e9, 1).setup
    assert (setup.engine, setup.route, setup.streams) == ("frontal", "data", True)


@pytest.mark.parametrize("workers", [2, 64, 1000])
def test_workers_share_a_large_section(workers):
    request = Request(single=True, may_share=True)
    split = split_of_workloads({0: section((125, 997))}, request, Capacity(workers, 8e9))
    assert split.sharing.pieces > 1


@pytest.mark.parametrize("request_", [Request(engine="iterative"), Request(route="normal")])
def test_unsuitable_solvers_are_refused(request_):
    with pytest.raises(distwri.InputError, match='for elastic waves; use "auto"'):
        choose_setup(section((17, 65)), request_, 1e9, 1)


def test_nor_are_they_advised():
    with pytest.raises(distwri.InputError, match="coarser grid") as refusal:
        split_of_workloads({0: section((401, 2001))}, Request(), Capacity(1, 1e9))
    assert "iterative" not in str(refusal.value)


def test_a_solid_is_judged_by_its_shape_as_its_plan_would_be():
    capacity, physics = Capacity(1, 20e9), distwri.Physics(equation="elastic")
    rough = rough_worker_bytes((401, 2001), physics, distwri.Solver(), capacity)
    request = Request(reduced=True, single=True)
    planned = split_of_workloads({0: section((401, 2001))}, request, capacity).worker_bytes
    assert rough - PROCESS_BYTES == pytest.approx(planned - PROCESS_BYTES, rel=0.1)
