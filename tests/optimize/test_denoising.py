import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import isotonic_regression

from distwri.optimize.denoising import denoised
from distwri.optimize.regulariser import LogVariation
from tests.support import taylor_order

JUMPS = sparse.csr_array(np.diff(np.eye(12), axis=0))
RANDOM = np.random.default_rng(0)
TARGET, COMPLIANCE = RANDOM.standard_normal(12), RANDOM.uniform(0.5, 2, 12)


def converged(variation, weight):
    dual = np.zeros(11)
    for _ in range(200):
        values, dual = denoised(TARGET, COMPLIANCE, variation, weight, dual)
    return values


def test_a_heavy_variation_leaves_the_weighted_mean():
    values = converged(LogVariation(JUMPS, np.ones(11)), 100.0)
    np.testing.assert_allclose(values, np.average(TARGET, weights=1 / COMPLIANCE), atol=1e-9)


def test_a_heavy_one_sided_variation_is_isotonic_regression():
    values = converged(LogVariation(JUMPS, np.ones(11), np.ones(11)), 100.0)
    expected = isotonic_regression(TARGET, weights=1 / COMPLIANCE, increasing=False).x
    np.testing.assert_allclose(values, expected, atol=1e-9)


def test_the_one_sided_variation_has_exact_derivatives():
    variation = LogVariation(JUMPS, np.full(11, 1.5), np.ones(11))
    model, change, steps = np.exp(0.02 * TARGET), COMPLIANCE - 1, [1e-4, 1e-5, 1e-6]
    derivatives = variation.evaluate(model)[1] @ change, variation.product(model, change)
    for part, derivative in enumerate(derivatives):
        order = taylor_order(
            lambda h, part=part: variation.evaluate(model + h * change)[part], derivative, steps
        )
        assert order == pytest.approx(2, abs=0.05)
