import numpy as np
import pytest
from scipy import sparse

from distwri import InputError
from distwri.objectives import plan
from distwri.objectives.plan import Request, plan_block
from distwri.objectives.scale import penalty_scale
from distwri.objectives.workload import Workload
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.cost import Sparsity
from tests.solvers.test_engines import helmholtz


def workload(sources=99, receivers=100, on_grid=True):
    return Workload(Sparsity((201, 801), 5, on_grid), sources, receivers, 1, 0, receivers)


def test_auto_follows_the_cost():
    usual = plan_block(workload(), Request(), 8e9, 1)
    assert (usual.engine, usual.route) == ("frontal", "data")
    assert plan_block(workload(sources=5, receivers=5000), Request(), 8e9, 1).route == "normal"


def test_memory_does_not_grow_with_the_sources():
    many = plan_block(workload(sources=10_000), Request(hessians=True), 2e9, 1)
    assert not many.keep_states
    assert many.keep_factors
    assert many.peak_bytes(1) < 2e9


def test_without_mkl_auto_works_and_pardiso_is_refused(monkeypatch):
    monkeypatch.setattr(plan, "mkl_library", lambda: None)
    assert plan_block(workload(on_grid=False), Request(), 8e9, 1).engine == "superlu"
    with pytest.raises(InputError, match="MKL"):
        plan_block(workload(), Request(engine="pardiso"), 8e9, 1)


@pytest.mark.parametrize("engine", ["frontal", "superlu"])
@pytest.mark.parametrize("count", [1, 90])
def test_the_penalty_scale_is_the_squared_norm(engine, count):
    matrix, solver = helmholtz((12, 13)), CheckedSolver(engine, (12, 13))
    solver.factor(matrix)
    receivers = sparse.eye_array(count, 156, format="csr")
    expected = np.linalg.norm(receivers @ np.linalg.inv(matrix.toarray()), 2) ** 2
    assert penalty_scale(solver, receivers, 8) == pytest.approx(expected, rel=1e-10)
