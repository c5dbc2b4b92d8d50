"""A user's own equations, which declare nothing."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import distwri
from distwri.objectives.block import Block
from distwri.planning.choice import choose_setup
from distwri.planning.fill import fill_of
from distwri.planning.request import Request
from distwri.planning.workload import workload_of
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.engine import Structure
from distwri.solvers.frontal.engine import FrontalEngine
from distwri.solvers.frontal.tree import analyse
from distwri.solvers.sparsity import Sparsity
from tests.objectives.test_shared_block import assert_same
from tests.solvers.equations import Drifting, conduction, elasticity, experiments_on
from tests.solvers.test_engines import assert_solves
from tests.support import relative_error, require_engine

SQUARE, DISC = skfem.MeshTri().refined(4), skfem.MeshTri.init_circle(3)
EQUATIONS = {
    "P1 elasticity": lambda: elasticity(SQUARE, skfem.ElementTriP1()),
    "P2 elasticity": lambda: elasticity(DISC, skfem.ElementTriP2()),
    "elastic waves": lambda: elasticity(DISC, skfem.ElementTriP2(), shift=-3e9 - 3e8j),
    "tetrahedra": lambda: conduction(skfem.MeshTet().refined(3), skfem.ElementTetP1()),
}


@cache
def experiments_named(name):
    equation = EQUATIONS[name]()
    return experiments_on(equation, equation.shape[2]), np.ones(equation.shape[2])


def block_for(experiments, model, **request):
    setup = choose_setup(workload_of(experiments, model), Request(**request), 1e9, 1).setup
    return Block(experiments, setup)


@given(
    size=st.integers(1, 200),
    density=st.sampled_from([0.0, 0.004, 0.02, 0.3]),
    dtype=st.sampled_from([np.float32, np.float64, np.complex128]),
    columns=st.integers(1, 60),
)
def test_the_frontal_engine_solves_on_any_graph(size, density, dtype, columns):
    random = np.random.default_rng(size)
    half = sparse.random_array((size, size), density=density, dtype=dtype, rng=random)
    one_sided = 1e-30 * sparse.eye_array(size, k=size // 2)  # as round-off leaves them
    matrix = sparse.csr_array(half + half.T + one_sided + 60 * sparse.eye_array(size), dtype=dtype)
    engine = FrontalEngine(matrix, Structure.SYMMETRIC, None)
    engine.factor(matrix)
    rhs = random.standard_normal((size, columns)).astype(dtype)
    solution = engine.solve(rhs.copy(), adjoint=False)
    assert solution.dtype == dtype
    assert relative_error(matrix @ solution, rhs) < 100 * np.finfo(dtype).eps


@pytest.mark.parametrize("extra", ["nothing", "a constraint", "fixed nodes"])
def test_a_shuffled_grid_fills_little_more_than_a_declared_one(extra):
    def entries(matrix, grid):
        tree = analyse(sparse.csr_array(matrix), grid)
        return tree.pivots @ tree.sizes

    mesh = skfem.MeshQuad.init_tensor(np.arange(60.0), np.arange(60.0))
    matrix = conduction(mesh, skfem.ElementQuad1()).matrix(np.ones(59**2))
    declared = entries(matrix, (60, 60))
    if extra == "a constraint":
        matrix = sparse.block_array([[matrix, np.ones((3600, 1))], [np.ones((1, 3600)), None]])
    if extra == "fixed nodes":
        matrix = sparse.block_diag([matrix, sparse.eye_array(240)])
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    assert entries(sparse.csr_array(matrix)[order][:, order], None) < 1.2 * declared


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("name", EQUATIONS)
def test_streams_agree_with_superlu_and_analyse_once(name, reduced):
    experiments, uniform = experiments_named(name)
    block, plain = (
        block_for(experiments, uniform, engine=engine, route="data", reduced=reduced)
        for engine in ("frontal", "superlu")
    )
    penalty = np.inf if reduced else 0.05 * plain.penalty_scale(uniform, experiments.receivers)
    whole = Block(experiments, replace(block.setup, stream_width=0))
    block.solved = None  # so that it cannot fall back unseen
    for model in (uniform, np.random.default_rng(1).uniform(0.9, 1.1, len(uniform))):
        expected = plain.evaluate(model, penalty)
        assert_same(block.evaluate(model, penalty), expected, 1e-8)
        assert_same(whole.evaluate(model, penalty), expected, 1e-8)
        in_single = block.evaluate(model, penalty, single=True)
        assert_same(in_single, expected, 2e-2)
        assert 0 < in_single.rounding < np.inf
    assert (block.route.solver.engine, block.route.solver.analyses) == ("frontal", 1)


def test_the_normal_equations_and_a_partial_gram_matrix_stay_real():
    equation = conduction(DISC, skfem.ElementTriP2(), shift=1.0)
    model = np.ones(equation.shape[2])
    experiments = experiments_on(equation, len(model), sources=2, receivers=300)
    expected = block_for(experiments, model, engine="superlu", route="data").evaluate(model, 50.0)
    normal = block_for(experiments, model, engine="frontal", route="normal")
    assert_same(normal.evaluate(model, 50.0), expected, 1e-8)
    setup = block_for(experiments, model, engine="frontal", route="data").setup
    partial = Block(experiments, replace(setup, partial_gram=True))
    assert_same(partial.evaluate(model, 50.0), expected, 1e-8)
    assert partial.simulate(model).dtype == float


def test_auto_goes_by_the_measured_fill_and_the_number_of_sources():
    equation, model = EQUATIONS["P2 elasticity"](), np.ones(DISC.nelements)
    few, many = (block_for(experiments_on(equation, len(model), n, n), model) for n in (2, 100))
    assert few.setup.engine in ("pardiso", "superlu")
    assert (many.setup.engine, many.setup.streams) == ("frontal", True)
    cube = conduction(skfem.MeshTet.init_tensor(*[np.arange(12.0)] * 3), skfem.ElementTetP1())
    sparsity = workload_of(experiments_on(cube, cube.shape[2]), np.ones(cube.shape[2])).sparsity
    square = Sparsity(sparsity.shape, sparsity.row_entries, on_grid=False)
    assert fill_of(sparsity, False).entries > 2 * fill_of(square, False).entries


def test_a_network_that_dissects_badly_stays_with_pardiso_and_its_small_factor():
    require_engine("pardiso")
    children, nodes, model = np.arange(1, 6000), np.arange(6000), np.ones(6000)
    links = sparse.csr_array((np.ones(5999), (children, (children - 1) // 2)), (6000, 6000))
    equation = SimpleNamespace(
        matrix=lambda model: links + links.T + sparse.diags_array(5 * model),
        derivative=lambda model: sparse.coo_array((np.full(6000, 5.0), (nodes,) * 3)),
    )
    experiments = experiments_on(equation, 6000, 30, 30)
    sparsity = workload_of(experiments, model).sparsity
    assert sparsity.reordered_fill.entries < 3 * 6000 < sparsity.fill.entries / 10
    assert block_for(experiments, model).setup.engine == "pardiso"


def test_an_equation_that_is_symmetric_only_at_the_start_is_not_given_to_the_frontal_engine():
    experiments, start = experiments_on(Drifting((30, 40)), 1200), np.ones(1200)
    assert block_for(experiments, start).setup.engine in ("pardiso", "superlu")
    with pytest.raises(distwri.InputError, match="symmetric for every model"):
        block_for(experiments, start, engine="frontal")
    with pytest.raises(distwri.InputError, match="only the built-in"):
        block_for(*experiments_named("P2 elasticity"), engine="low-rank")


def test_an_unsymmetric_derivative_is_never_streamed():
    experiments, start = experiments_on(Drifting((12, 13)), 156), np.ones(156)
    plain = block_for(experiments, start, engine="superlu", route="data")
    forced = Block(experiments, replace(plain.setup, engine="frontal", stream_width=8))
    assert_same(forced.evaluate(start, 1.0), plain.evaluate(start, 1.0), 1e-10)


@pytest.mark.parametrize("engine", ["frontal", "pardiso", "superlu"])
def test_symmetry_is_tested_at_each_factorisation(engine, caplog):
    require_engine(engine)
    equation, solver = Drifting((9, 11)), CheckedSolver(engine)
    rhs, used = np.random.default_rng(0).standard_normal((99, 2)), []
    for model in (np.ones(99), np.linspace(1, 2, 99), np.full(99, 2.0)):
        solver.factor(equation.matrix(model))
        assert_solves(solver, equation.matrix(model), rhs)
        used.append(solver.engine == engine)
    assert used == [True, engine != "frontal", True]
    assert len(caplog.records) == ("needs a symmetric matrix" in caplog.text) == (not used[1])


def test_a_huge_entry_hides_no_asymmetry_in_the_other_rows():
    require_engine("pardiso")
    pinned = sparse.diags_array(1e20 * (np.arange(99) == 0))
    matrix, solver = (
        Drifting((9, 11)).matrix(np.linspace(1, 2, 99)) + pinned,
        CheckedSolver("pardiso"),
    )
    solver.factor(matrix)
    assert_solves(solver, matrix, np.ones((99, 1)))
    assert solver.engine == "pardiso"


class Refilling:
    """It returns one matrix again and again, and has its own uses for two of our names."""

    sparsity, within = 0.97, "a disc"

    def __init__(self):
        self.inner = conduction(DISC, skfem.ElementTriP1(), shift=1.0)
        self.derivative, self.kept = self.inner.derivative, self.inner.matrix(np.ones(256))

    def matrix(self, model):
        self.kept.data[:] = self.inner.matrix(model)[self.kept.tocoo().coords]
        return self.kept


def test_an_inversion_is_the_same_on_the_frontal_engine(tmp_path):
    experiments, models = experiments_on(Refilling(), 256), []
    settings = distwri.Inversion(method="penalty", iterations=3)
    for engine in ("auto", "frontal"):
        solver = distwri.Solver(engine=engine)
        problem = distwri.Problem(np.ones(256), [experiments], settings, solver, positive=True)
        models.append(distwri.invert(problem, tmp_path / engine).model - 1)
    assert abs(models[0]).max() > 1e-3
    assert relative_error(*models) < 1e-6
