import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from distwri import SolverError
from distwri.physics.five_point import FivePoint
from distwri.physics.grid import Grid, kronecker
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.engine import Structure
from distwri.solvers.frontal.engine import FrontalEngine
from tests.support import ENGINES, relative_error, require_engine


def helmholtz(shape, seed=0):
    grid = Grid(shape, (20.0,) * len(shape), (0.0,) * len(shape))
    return FivePoint(grid, 8.0).matrix(np.random.default_rng(seed).uniform(0.1, 0.4, grid.size))


def complex_noise(*shape):
    return np.random.default_rng(1).standard_normal((*shape, 2)) @ [1, 1j]


def assert_solves(solver, matrix, rhs):
    for adjoint in (False, True):
        dense = matrix.toarray().conj().T if adjoint else matrix.toarray()
        assert relative_error(solver.solve(rhs, adjoint), np.linalg.solve(dense, rhs)) < 1e-8


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("shape", [(17, 23), (7, 8, 9)])
@pytest.mark.parametrize("structure", [Structure.SYMMETRIC, Structure.DEFINITE])
def test_solves_match_dense_and_analysis_happens_once(engine, shape, structure):
    require_engine(engine)
    solver = CheckedSolver(engine, shape, structure)
    for seed in range(2):
        matrix = helmholtz(shape, seed)
        matrix = matrix.conj().T @ matrix if structure is Structure.DEFINITE else matrix
        solver.factor(matrix)
        assert_solves(solver, matrix, complex_noise(matrix.shape[0], 5))
    assert (solver.engine, solver.analyses, solver.factorisations) == (engine, 1, 2)


@pytest.mark.parametrize("engine", ["pardiso", "superlu"])
@pytest.mark.parametrize("real", [False, True])
def test_unsymmetric_matrices(engine, real):
    require_engine(engine)
    matrix, rhs = helmholtz((9, 11)) + 1e-3 * sparse.eye_array(99, k=3), complex_noise(99, 3)
    matrix, rhs = (matrix.real, rhs.real) if real else (matrix, rhs)
    solver = CheckedSolver(engine)
    solver.factor(matrix)
    assert_solves(solver, matrix, rhs)
    assert solver.engine == engine


@given(
    shape=st.lists(st.integers(1, 9), min_size=1, max_size=3).map(tuple),
    reach=st.integers(0, 2),
    columns=st.integers(1, 30),
)
def test_frontal_handles_any_box_stencil_and_width(shape, reach, columns):
    bands = [sparse.csr_array(abs(np.subtract.outer(*[np.arange(n)] * 2)) <= reach) for n in shape]
    matrix = kronecker(bands).astype(complex)
    matrix.data = complex_noise(matrix.nnz)
    matrix = sparse.csr_array(matrix + matrix.T + 60 * sparse.eye_array(matrix.shape[0]))
    engine = FrontalEngine(matrix, Structure.SYMMETRIC, shape)
    engine.factor(matrix)
    rhs = complex_noise(matrix.shape[0], columns)
    assert relative_error(matrix @ engine.solve(rhs.copy(), adjoint=False), rhs) < 1e-11


def test_frontal_fronts_wider_than_a_cache_block():
    matrix, solver = helmholtz((16, 17, 18)), CheckedSolver("frontal", (16, 17, 18))
    solver.factor(matrix)
    rhs = complex_noise(matrix.shape[0], 13)
    assert relative_error(matrix @ solver._factors.solve(rhs.copy(), adjoint=False), rhs) < 1e-10


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("receivers", [1, 40])
def test_gram_matrix_and_sampling_match_dense(engine, receivers):
    require_engine(engine)
    matrix, solver = helmholtz((30, 41)), CheckedSolver(engine, (30, 41))
    solver.factor(matrix)
    sampling = sparse.diags_array(complex_noise(receivers)) @ sparse.eye_array(
        receivers, 1230, k=41
    )
    sampling, sources = sparse.csr_array(sampling), sparse.eye_array(1230, 3, k=-900, format="csc")
    transfer = sampling @ np.linalg.inv(matrix.toarray())
    assert relative_error(solver.gram(sampling.conj().T, 16), transfer @ transfer.conj().T) < 1e-10
    for rhs in (sources, complex_noise(1230, 2)):
        assert relative_error(solver.sample(sampling, rhs), transfer @ rhs) < 1e-10


def resonant_chain(detuning):
    """A chain whose first leaf, nodes 0 to 19, is singular on its own."""
    centre = np.full(40, -2 * np.cos(np.pi / 21) + detuning, complex)
    centre[-1] += 1j
    return sparse.diags_array([np.ones(39), centre, np.ones(39)], offsets=[-1, 0, 1], format="csr")


def test_a_resonant_front_leaves_its_pivots_to_its_parent():
    matrix, rhs = resonant_chain(1e-11), complex_noise(40, 2)
    engine = FrontalEngine(matrix, Structure.SYMMETRIC, (40,))
    engine.factor(matrix)
    assert relative_error(matrix @ engine.solve(rhs.copy(), adjoint=False), rhs) < 1e-12


def test_an_inaccurate_solve_is_refined(monkeypatch):
    monkeypatch.setattr("distwri.solvers.frontal.engine._LARGEST_GROWTH", {64: np.inf})
    matrix, solver = resonant_chain(1e-11), CheckedSolver("frontal", (40,))
    solver.factor(matrix)
    rhs = complex_noise(40, 2)
    assert relative_error(matrix @ solver._factors.solve(rhs.copy(), adjoint=False), rhs) > 1e-8
    assert_solves(solver, matrix, rhs)
    assert solver.engine == "frontal"


def test_a_matrix_that_the_frontal_engine_cannot_factor_falls_back_with_a_warning(caplog):
    matrix, solver = (
        resonant_chain(0.1) + sparse.eye_array(40, k=1),
        CheckedSolver("frontal", (40,)),
    )
    solver.factor(matrix)
    assert_solves(solver, matrix, complex_noise(40, 2))
    assert solver.engine != "frontal"
    assert "going on with" in caplog.text


@pytest.mark.parametrize("engine", ENGINES)
def test_a_singular_matrix_is_an_error(engine):
    require_engine(engine)
    differences = Grid((6, 7), (1.0, 1.0), (0.0, 0.0)).differences()
    solver = CheckedSolver(engine, (6, 7))
    with pytest.raises(SolverError, match="singular"):
        solver.factor((differences.T @ differences).astype(complex))
        solver.solve(complex_noise(42, 1))
