from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.solvers import iterative
from distwri.solvers.checked import CheckedSolver
from tests.inversion.test_reference import ULTRASOUND, at_penalty, ultrasound
from tests.physics.test_equations import problem_and_model
from tests.solvers.test_engines import complex_noise, helmholtz
from tests.support import relative_error

ITERATIVE = distwri.Solver(engine="iterative")


@pytest.mark.parametrize("penalty", [None, 0.1])
@pytest.mark.slow
def test_the_ultrasound_start_values(placement, penalty):
    with distwri.Objective(
        replace(at_penalty(ultrasound(), penalty), solver=ITERATIVE), **placement
    ) as objective:
        at_start = objective.evaluate(objective.start)
        product = objective.hessian_product(objective.start, at_start.gradient)
    found = at_start.value, np.linalg.norm(at_start.gradient), np.vdot(at_start.gradient, product)
    np.testing.assert_allclose(found, ULTRASOUND[penalty], rtol=1e-7)


@pytest.mark.parametrize(
    "name", ["diffusion 3-D", "real finite elements", "complex finite elements"]
)
def test_other_equations_match_a_direct_solve(name):
    problem, model = problem_and_model(name, method="penalty")
    with (
        distwri.Objective(problem) as direct,
        distwri.Objective(replace(problem, solver=ITERATIVE)) as krylov,
    ):
        assert (
            relative_error(krylov.evaluate(model).gradient, direct.evaluate(model).gradient) < 1e-7
        )


def test_a_warm_start_saves_iterations():
    matrix, solver = helmholtz((12, 13, 14)), CheckedSolver("iterative", (12, 13, 14))
    rhs, counts = complex_noise(matrix.shape[0], 2) * [1, 0], []
    for nudged in (matrix, matrix + 1e-6 * helmholtz((12, 13, 14), seed=1)):
        solver.factor(nudged)
        assert relative_error(nudged @ solver.solve(rhs), rhs) < 1e-10
        counts += solver._factors.iterations
    assert 0 < counts[1] < 0.7 * counts[0]


def test_failing_to_converge_is_an_error(monkeypatch, tmp_path):
    monkeypatch.setattr(iterative, "MOST_ITERATIONS", 2)
    with pytest.raises(distwri.SolverError, match=r"did not converge.*after 2 iterations"):
        distwri.invert(replace(at_penalty(ultrasound(), 1), solver=ITERATIVE), tmp_path)
    assert distwri.open_run(tmp_path).state == "failed"
