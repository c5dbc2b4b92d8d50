import numpy as np
import pytest
from scipy.special import hankel1

import distwri
from distwri.physics.derivative import TensorDerivative
from distwri.physics.five_point import FivePoint
from distwri.physics.grid import Grid
from tests.support import FIVE_POINT, relative_error, taylor_order


@pytest.mark.slow
@pytest.mark.parametrize(("axes", "spacing"), [(2, (5.0, 5.0)), (2, (4.0, 5.0)), (3, (25.0,) * 3)])
def test_a_unit_source_gives_the_free_space_field(axes, spacing):
    """What remains is the echo of the first-order boundary, which no refinement removes."""
    side = 2000 if axes == 2 else 1100
    model = distwri.Model(np.full([int(side / h) + 1 for h in spacing], 2000.0), spacing)
    distances, centre = np.array([100.0, 150.0, 200.0]), np.full(axes, side / 2)
    survey = distwri.Survey([4.0], [centre], centre + np.outer(distances, np.eye(axes)[-1]))
    phase = 2 * np.pi * 4.0 / 2000 * distances
    exact = 0.25j * hankel1(0, phase) if axes == 2 else np.exp(1j * phase) / (4 * np.pi * distances)
    data = distwri.simulate(distwri.Job(model, survey, FIVE_POINT)).data
    assert relative_error(data, exact) < 0.05


def test_the_interior_is_second_order_for_a_plane_wave():
    errors, spacings = [], [20.0, 10.0, 5.0]
    for spacing in spacings:
        grid = Grid((5, 5), (spacing, 1.5 * spacing), (0.0, 0.0))
        z, x = np.meshgrid(*grid.coordinates().values(), indexing="ij")
        wave = np.exp(2j * np.pi * 5.0 / 2000 * (0.6 * z + 0.8 * x)).ravel()
        errors.append(abs((FivePoint(grid, 5.0).matrix(np.full(25, 0.25)) @ wave)[12]))
    assert np.polyfit(np.log(spacings), np.log(errors), 1)[0] == pytest.approx(2, abs=0.02)


def test_derivatives_pass_the_taylor_test():
    equation = FivePoint(Grid((5, 6), (20.0, 30.0), (0.0, 0.0)), 5.0)
    model, first, second = np.random.default_rng(0).uniform(0.1, 0.3, (3, 30))
    pairs = [
        (equation.matrix, TensorDerivative(equation.derivative(model)).along(first)),
        (
            lambda m: TensorDerivative(equation.derivative(m)).along(second),
            TensorDerivative(equation.second_derivative(model, first)).along(second),
        ),
    ]
    for function, slope in pairs:
        order = taylor_order(
            lambda h, f=function: f(model + h * first).toarray(),
            slope.toarray(),
            [1e-2, 1e-3, 1e-4],
        )
        assert order == pytest.approx(2, abs=0.05)


def test_interpolation_is_exact_for_multilinear_fields_up_to_the_edges():
    grid = Grid((4, 5), (2.0, 3.0), (10.0, 6.2e6))
    z, x = np.meshgrid(*grid.coordinates().values(), indexing="ij")
    points = np.array([[10, 6.2e6], [16, 6.2e6 + 12], [11.3, 6.2e6 + 7.7]])
    sampled = grid.interpolation(points) @ (z * (x - 6.2e6) + z).ravel()
    np.testing.assert_allclose(sampled, points[:, 0] * (points[:, 1] - 6.2e6 + 1), rtol=1e-9)
