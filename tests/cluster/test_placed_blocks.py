import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from io import StringIO
from operator import add

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distwri
from distwri.cluster.dask_pool import open_pool
from distwri.cluster.summation import TreeSum
from tests.support import relative_error, small_job, wait_until, write_shared_job
from tests.teams import side_by_side


@given(st.integers(1, 20).flatmap(lambda count: st.permutations(range(count))), st.integers(1, 4))
def test_a_sum_is_the_same_to_the_bit_however_its_terms_arrive(order, workers):
    terms = np.random.default_rng(0).standard_normal((len(order), 50))
    in_order, coordinator = TreeSum(len(order)), TreeSum(len(order))
    for index, term in enumerate(terms):
        in_order.add((0, index), term)
    for worker in range(workers):
        partial = TreeSum(len(order))
        for index in order[worker::workers]:
            partial.add((0, index), terms[index])
        for node, value in partial.nodes.items():
            coordinator.add(node, value)
    np.testing.assert_array_equal(coordinator.total(), in_order.total())
    np.testing.assert_allclose(coordinator.total(), terms.sum(axis=0), atol=1e-13)


@pytest.fixture(scope="module")
def pool():
    with closing(open_pool(2)) as pool:
        yield pool


def test_each_worker_owns_experiments_and_keeps_its_factors(pool):
    def cached(dask_worker):
        blocks = dask_worker.extensions["distwri"].blocks
        return [(b.route.solver.analyses, b.route.solver.factorisations) for b in blocks]

    job = replace(small_job(), solver=distwri.Solver(route="data"))
    with distwri.Objective(job, scheduler=pool.client) as objective:
        gradient = objective.evaluate(objective.start).gradient
        before = pool.client.run(cached)
        for _ in range(3):
            objective.hessian_product(objective.start, gradient)
        assert pool.client.run(cached) == before
    assert list(before.values()) == [[(1, 1)], [(1, 1)]]  # μ and the model share a factor
    wait_until(lambda: not any(pool.client.run(cached).values()))


def test_a_local_cluster_listens_on_loopback_and_leaves_the_environment_alone():
    environment = dict(os.environ)
    with closing(open_pool(1)) as own:
        processes = [os.getpid(), *own.client.run(os.getpid).values()]
        sockets = [each for pid in processes for each in psutil.Process(pid).net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        assert dict(os.environ) == environment
    wait_until(lambda: not psutil.pid_exists(processes[1]))


@pytest.mark.slow
def test_a_script_without_the_main_guard_is_told_so(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text("from distwri.cluster.dask_pool import open_pool\nopen_pool(1).client\n")
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert result.returncode == 1
    assert '__name__ == "__main__"' in result.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("cause", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (ValueError, SystemError)]
)
def test_an_interrupt_inside_a_kernel_stays_an_interrupt(cause, raised):
    def kernel(block):
        raise SystemError("returned a result with an exception set") from cause()

    with pytest.raises(raised):
        open_pool(0).place([StringIO()]).total(kernel)


@given(st.integers(1, 11))
def test_a_team_gathers_broadcasts_and_combines_in_order(size):
    def talk(team):
        own = [team.rank]
        return team.gathered(team.rank), team.from_leader(own), team.to_leader(own, add)

    gathered, broadcast, combined = zip(*side_by_side(size, talk), strict=True)
    assert gathered == (list(range(size)),) * size
    assert broadcast == ([0],) * size
    assert combined[0] == list(range(size))


def test_one_message_leaves_the_coordinator_and_one_comes_back(shared_pool):
    model = np.ones(10**5)
    with closing(shared_pool(3).place([StringIO() for _ in range(5)])) as placed:
        np.testing.assert_array_equal(placed.total(lambda block: model), 5 * model)
    sizes = placed.usage.bytes_sent, placed.usage.bytes_received
    assert sizes == pytest.approx([model.nbytes] * 2, rel=0.01)
    assert len(placed.usage.busy_seconds) == 3


def test_two_jobs_share_factors_on_the_same_workers_at_once(tmp_path, pool):
    job = distwri.load_job(write_shared_job(tmp_path))
    with distwri.Objective(job) as objective:
        expected, start = objective.evaluate(objective.start), objective.start
        product = objective.hessian_product(start, expected.gradient)

    def evaluate(_):
        with distwri.Objective(job, scheduler=pool.client) as objective:
            found = [objective.evaluate(start * (1 + 1e-3 * step)) for step in (2, 1, 0)][-1]
            assert objective._evaluator.split.is_shared
            return found, objective.hessian_product(start, expected.gradient)

    with ThreadPoolExecutor(2) as threads:
        for found, own_product in threads.map(evaluate, range(2)):
            assert found.value == pytest.approx(expected.value, rel=1e-10)
            assert relative_error(found.gradient, expected.gradient) < 1e-10
            assert relative_error(own_product, product) < 1e-9
