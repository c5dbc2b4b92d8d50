import numpy as np
import pytest
from scipy import optimize

from distwri.optimize import lbfgs, newton
from distwri.optimize.line_search import weak_wolfe
from distwri.optimize.region import Region
from distwri.optimize.regulariser import Roughness
from distwri.optimize.state import Point, State
from distwri.physics.grid import Grid
from tests.support import taylor_order


def rosenbrock(model):
    return Point(model, optimize.rosen(model), optimize.rosen_der(model))


def lbfgs_step(state, region):
    return lbfgs.step(rosenbrock, region, state, 10, np.copy)


def newton_step(state, region):
    hessian = optimize.rosen_hess(state.point.model)
    return newton.step(rosenbrock, region, state.point, [hessian.dot], 1e-6, np.copy)


@pytest.mark.parametrize("step", [lbfgs_step, newton_step])
@pytest.mark.parametrize("upper", [np.inf, 0.7])
def test_the_minimum_matches_scipy(step, upper):
    start, region = np.array([-1.2, 0.5, -0.3]), Region(upper=upper)
    state = State(rosenbrock(start), lbfgs.Pairs())
    for _ in range(300):
        if region.gradient_norm(state.point) < 1e-7 or not (following := step(state, region)):
            break
        assert following.point.value < state.point.value
        state = following
    expected = optimize.minimize(
        optimize.rosen, start, jac=optimize.rosen_der, bounds=[(None, upper)] * 3, tol=1e-14
    )
    np.testing.assert_allclose(state.point.model, expected.x, atol=1e-5)


def test_a_decrease_without_a_wolfe_point_is_taken():
    def slope(model):
        return Point(model, -model[0], np.array([-1.0]))

    point, step = weak_wolfe(slope, Region(), slope(np.zeros(1)), np.ones(1))
    assert point.value == -step == -512


def test_no_decrease_ends_the_iteration():
    def lying(model):
        return Point(model, float(model @ model), np.ones(1))

    assert lbfgs.step(lying, Region(), State(lying(np.zeros(1)), lbfgs.Pairs()), 5, np.copy) is None


def test_a_positive_model_is_never_tried_near_zero_or_infinity():
    tried = []

    def steep(model):
        tried.append(model)
        return Point(model, model[0] - model[1], np.array([1.0, -1.0]))

    weak_wolfe(steep, Region(positive=True), steep(np.ones(2)), np.array([-1e9, 1e9]))
    assert np.min(tried) == 0.25
    assert np.max(tried) == 4


@pytest.mark.parametrize("variation", [0.0, 400.0])
def test_regulariser_derivatives(variation):
    roughness = Roughness(Grid((4, 5), (2.0, 3.0)).differences(), 3.0, variation, 0.05)
    model, direction = np.random.default_rng(0).standard_normal((2, 20))
    gradient, steps = roughness.evaluate(model)[1], [1e-2, 1e-3, 1e-4]
    for part, slope in enumerate((gradient @ direction, roughness.product(model, direction))):
        if part and not variation:  # the gradient is linear, so no remainder is left to fit
            change = roughness.evaluate(model + direction)[1] - gradient
            np.testing.assert_allclose([slope, roughness.hessian(model) @ direction], [change] * 2)
            continue
        order = taylor_order(
            lambda h, n=part: roughness.evaluate(model + h * direction)[n], slope, steps
        )
        assert order == pytest.approx(2, abs=0.02)


def test_a_start_very_near_the_minimum_still_improves():
    start = State(rosenbrock(np.array([1, 1, 1 + 1e-6])), lbfgs.Pairs())
    assert lbfgs_step(start, Region()).point.value < start.point.value / 2
