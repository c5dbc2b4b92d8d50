"""The stencil that is never stored, against the scheme's own Kronecker products."""

from itertools import product

import numpy as np
import pytest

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
