"""The stencil that is never stored, against the scheme's own Kronecker products."""

from itertools import product

import numpy as np
import pytest

import distwri
from distwri.inversion.simulate import forward_problem
from distwri.physics.compact import Compact
from distwri.physics.derivative import derivative_of
from distwri.physics.grid import Grid
from distwri.physics.surface import Surface
from distwri.physics.varying import Varying
from tests.support import relative_error


@pytest.mark.parametrize(
    ("shape", "top"),
    [((9,), "free"), *product([(7, 9), (5, 6, 4)], ["absorbing", "free", "hills"])],
)
def test_its_matrix_and_derivative_are_the_schemes(shape, top):
    random, grid = np.random.default_rng(0), Grid(shape, 10.0)
    velocity, density, quality = random.uniform(1, 2, (3, *shape)).T.dot(np.diag([1500, 1, 30])).T
    ground = random.uniform(0, 30, (6, len(shape))) * ([0.4] + [1] * (len(shape) - 1))
    scheme = Compact.tuned(
        grid, 20.0, velocity, np.full((1, len(shape)), 20.0), 2, top == "free", density, quality,
        damping=1.0, surface=Surface(ground) if top == "hills" else None,
    )  # fmt: skip
    model, equation = 1e6 / velocity.ravel() ** 2, Varying(scheme, grid)
    matrix = scheme.matrix(model)
    assert abs(equation.matrix(model) - matrix).max() < 1e-13 * abs(matrix).max()
    fields = random.standard_normal((2, matrix.shape[0], 3, 2)) @ [1, 1j]
    found, wanted = (derivative_of(each, model).correlate(*fields) for each in (equation, scheme))
    assert relative_error(found, wanted) < 1e-12


@pytest.mark.parametrize("quality", [None, 20.0])
def test_the_written_derivative_holds_on_a_resampled_grid_under_hills(quality):
    random, places = np.random.default_rng(0), np.arange(0, 601, 10.0)
    surface = np.column_stack([25 + 10 * np.sin(places / 90), places])
    model = distwri.Model(
        random.uniform(1900, 2100, (40, 61)), 10, surface=surface, quality=quality
    )
    survey = distwri.Survey([12.0], [(60, 100)], [(60, 500)])
    job = distwri.Job(model, survey, distwri.Physics(points_per_wavelength=8))
    problem = forward_problem(job)
    start, equation = problem.start.ravel(), problem.experiments[0].equation
    derivative, direction = equation.derivative_at(start), random.standard_normal(len(start))
    change = derivative.along(direction)
    state = random.standard_normal(change.shape[0]) + 0j
    assert relative_error(derivative.jacobian(state) @ direction, change @ state) < 1e-12
