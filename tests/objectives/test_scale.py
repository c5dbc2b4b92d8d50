import numpy as np
import pytest
from scipy import sparse

from distwri.objectives.scale import penalty_scale
from distwri.objectives.setup import SolverSetup
from distwri.solvers.checked import CheckedSolver
from tests.solvers.test_engines import helmholtz


@pytest.mark.parametrize("engine", ["frontal", "superlu"])
@pytest.mark.parametrize("count", [1, 90])
def test_the_penalty_scale_is_the_squared_norm(engine, count):
    matrix, solver = helmholtz((12, 13)), CheckedSolver(engine, (12, 13))
    solver.factor(matrix)
    receivers = sparse.eye_array(count, 156, format="csr")
    expected = np.linalg.norm(receivers @ np.linalg.inv(matrix.toarray()), 2) ** 2
    setup = SolverSetup(engine, "data", (12, 13), batch=8)
    assert penalty_scale(solver, receivers, setup) == pytest.approx(expected, rel=1e-10)
