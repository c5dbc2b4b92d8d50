"""The compressed factor. Fronts count as large here at a size that a test can afford."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import distwri
from distwri.physics.compact import Compact
from distwri.physics.grid import Grid
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.engine import Structure
from distwri.solvers.low_rank import elimination, engine, front
from distwri.solvers.low_rank.engine import LowRankEngine
from distwri.solvers.low_rank.interpolation import interpolate
from distwri.solvers.low_rank.inversion import symmetric_inverse
from distwri.solvers.low_rank.patches import cut, patchwise_order
from distwri.threads import using_threads
from tests.solvers.test_engines import assert_solves, complex_noise, helmholtz
from tests.support import relative_error


@pytest.fixture
def small_patches(monkeypatch):
    monkeypatch.setattr(elimination, "LARGE_PIVOTS", 30)
    monkeypatch.setattr(front, "CHUNK_NODES", 150)
    monkeypatch.setattr(front, "PATCH_NODES", 60)


def cube(nodes=14, density=None):
    velocity = np.random.default_rng(0).uniform(1900, 2300, (nodes,) * 3)
    grid, middle = Grid(velocity.shape, (20.0,) * 3, (0.0,) * 3), np.full((1, 3), 100.0)
    equation = Compact.tuned(grid, 14.0, velocity, middle, absorbing_cells=3, density=density)
    return equation.matrix(1e6 / velocity.ravel() ** 2), equation.shape


def factored(matrix, shape):
    factors = LowRankEngine(matrix, Structure.SYMMETRIC, shape)
    factors.factor(matrix)
    return factors


def residual_of(factors, matrix, adjoint=False):
    rhs = complex_noise(matrix.shape[0], 3)
    operator = matrix.conj().T if adjoint else matrix
    return relative_error(operator @ factors.solve(rhs.copy(), adjoint), rhs)


@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 40)),
    tolerance=st.sampled_from([1e-1, 1e-3, 1e-5]),
)
def test_interpolation_keeps_each_column_within_the_tolerance(shape, tolerance):
    left, _, right = np.linalg.svd(complex_noise(*shape), full_matrices=False)
    values = 0.3 ** np.arange(min(shape))
    block = (left * values @ right).astype(np.complex64)
    kept, weights = interpolate(np.array_split(block, 2), tolerance)
    assert np.linalg.norm(kept @ weights - block, axis=0).max() < 1.1 * tolerance
    assert len(weights) <= np.count_nonzero(values > tolerance) + 2


def test_a_block_of_zeros_keeps_no_column():
    kept, weights = interpolate([np.zeros((5, 7), np.complex64)], 1e-4)
    assert (kept.shape, weights.shape) == ((5, 0), (0, 7))


@pytest.mark.parametrize("size", [1, 24, 61])
def test_a_block_is_inverted_from_its_upper_triangle_even_with_zeros_on_the_diagonal(size):
    upper = np.triu(complex_noise(size, size + 3), size > 1).astype(np.complex64)
    square = upper[:, :size] + np.triu(upper[:, :size], 1).T
    inverse = symmetric_inverse([upper[: size // 2], upper[size // 2 :, size // 2 :]])
    assert np.array_equal(inverse, inverse.T)
    assert relative_error(inverse, np.linalg.inv(square.astype(complex))) < 1e-4


def test_a_singular_block_is_refused():
    with pytest.raises(distwri.SolverError, match="singular"):
        symmetric_inverse([np.ones((3, 3), np.complex64)])


def test_patches_are_compact_and_cover_the_nodes():
    points = np.column_stack(np.unravel_index(patchwise_order((1, 32, 64)), (1, 32, 64)))
    patches = cut(points, 64)
    assert np.array_equal(np.vstack(patches), points) and len(np.unique(points, axis=0)) == 2048
    assert max(np.ptp(patch, axis=0).max() for patch in patches) == 7


def stored_entries(factors):
    chunks = [chunk for factor in factors._large for chunk in factor.chunks]
    weights = sum(patch.weights.size for chunk in chunks for patch in chunk.patches)
    return factors._small_entries + weights + sum(c.inverse.size + c.extension.size for c in chunks)


def test_a_looser_tolerance_stores_less_and_is_further_off(small_patches, monkeypatch):
    (matrix, shape), entries = cube(), []
    for tolerance in (1e-5, 1e-4, 1e-3):
        monkeypatch.setattr(engine, "TOLERANCE", tolerance)
        factors = factored(matrix, shape)
        entries.append(stored_entries(factors))
        for adjoint in (False, True):
            assert tolerance / 10 < residual_of(factors, matrix, adjoint) < 100 * tolerance
    assert entries == sorted(set(entries), reverse=True)


def test_the_tolerance_holds_in_any_units_and_beside_a_density_jump(small_patches):
    matrix, shape = cube(density=np.where(np.indices((14,) * 3)[0] < 7, 1.0, 30.0))
    for unit in (1e-12, 1e12):
        assert residual_of(factored(unit * matrix, shape), unit * matrix) < 100 * engine.TOLERANCE


@pytest.mark.parametrize("growth", [1.0, 0.0])
def test_pivots_that_small_fronts_leave_reach_the_large_ones(small_patches, monkeypatch, growth):
    monkeypatch.setattr(engine, "_LARGEST_GROWTH", growth)
    matrix, shape = cube(9)
    assert residual_of(factored(matrix, shape), matrix) < 100 * engine.TOLERANCE


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_give_the_same(small_patches, threads):
    (matrix, shape), rhs = cube(9), complex_noise(13**3, 5)
    alone = factored(matrix, shape).solve(rhs.copy(), False)
    with using_threads(threads):
        assert relative_error(factored(matrix, shape).solve(rhs.copy(), False), alone) < 1e-5


@settings(max_examples=15)
@given(shape=st.lists(st.integers(3, 9), min_size=1, max_size=3).map(tuple))
def test_refined_solves_match_dense_on_any_grid(shape):
    matrix, solver = helmholtz(shape), CheckedSolver("low-rank", shape)
    solver.factor(matrix)
    assert_solves(solver, matrix, complex_noise(matrix.shape[0], 2))
    assert (solver.engine, solver.factorisations) == ("low-rank", 1)


def test_it_compresses_less_where_refinement_stalls(small_patches, monkeypatch):
    monkeypatch.setattr(engine, "TOLERANCE", 0.3)
    (matrix, shape), rhs = cube(9), sparse.eye_array(13**3, 2, k=-900, dtype=complex, format="csc")
    solver = CheckedSolver("low-rank", shape)
    solver.factor(matrix)
    assert relative_error(matrix @ solver.solve(rhs), rhs.toarray()) < 1e-9
    assert solver.engine == "low-rank" and solver.factorisations > 1


def test_a_singular_matrix_is_refused_and_not_sent_to_a_larger_factor():
    matrix = helmholtz((5, 5, 5))
    matrix.data[:] = 0
    with pytest.raises(distwri.SolverError, match="takes more memory"):
        CheckedSolver("low-rank", (5, 5, 5)).factor(matrix)


@pytest.mark.parametrize("name", ["frontal", "low-rank"])
def test_the_same_matrix_is_not_factored_twice(name):
    solver = CheckedSolver(name, (5, 6, 7))
    for seed in (0, 0, 1):
        solver.factor(helmholtz((5, 6, 7), seed))
    assert solver.factorisations == 2
