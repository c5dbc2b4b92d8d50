import numpy as np
import pytest
from scipy.special import hankel1

from distwri.objectives.misfits.slopes import Slopes
from tests.support import taylor_order

LINE = np.column_stack([np.zeros(120), np.linspace(100, 6000, 120)])
RING = 1000 * np.column_stack([np.cos(ANGLES := np.arange(120) * np.pi / 60), np.sin(ANGLES)])
SHEET = np.column_stack([np.zeros(121), 100.0 * np.indices((11, 11)).reshape(2, -1).T])


def gathers(places, seed):
    return np.random.default_rng(seed).standard_normal((len(places), 3, 2)) @ [1, 1j]


@pytest.mark.parametrize("places", [LINE, RING, SHEET], ids=["line", "ring", "sheet"])
def test_the_slope_is_the_derivative(places):
    observed, predicted, change = (gathers(places, seed) for seed in range(3))
    misfit = Slopes.of(places, observed, 300.0, 0.02)
    derivative = np.vdot(misfit.evaluate(predicted, observed)[1], change).real
    order = taylor_order(
        lambda h: misfit.evaluate(predicted + h * change, observed)[0].sum(),
        derivative,
        [1e-3, 1e-4, 1e-5],
    )
    assert order == pytest.approx(2, abs=0.05)


def test_it_ignores_the_source_and_counts_nothing_as_a_half():
    observed = gathers(LINE, 0)
    misfit = Slopes.of(LINE, observed, 300.0, 0.02)
    assert misfit.evaluate(observed * [2j, -0.1, 7], observed)[0].sum() < 1e-25
    assert misfit.evaluate(0 * observed, observed)[0].sum() == pytest.approx(0.5)


def test_it_has_one_valley_where_least_squares_has_many():
    def wave(velocity):
        return hankel1(0, 2 * np.pi * 5 / velocity * LINE[:, 1:]) * np.sqrt(LINE[:, 1:])

    observed, velocities = wave(2000), np.linspace(1600, 2600, 51)
    misfit = Slopes.of(LINE, observed, 400.0, 0.025)

    def valleys(values):
        return velocities[1:-1][(np.diff(np.sign(np.diff(values))) > 0)].tolist()

    assert valleys([misfit.evaluate(wave(v), observed)[0].sum() for v in velocities]) == [2000]
    assert len(valleys([np.linalg.norm(wave(v) - observed) for v in velocities])) > 3


def test_a_block_with_fewer_receivers_has_the_same_misfit():
    used = np.arange(30, 100, 2)
    observed, predicted = (gathers(LINE, s) * np.isin(range(120), used)[:, None] for s in (0, 1))
    misfit = Slopes.of(LINE, observed, 300.0, 0.02)
    whole = misfit.evaluate(predicted, observed)
    part = misfit.at_receivers(used).evaluate(predicted[used], observed[used])
    assert part[0].sum() == pytest.approx(whole[0].sum())
    np.testing.assert_allclose(part[1], whole[1][used], atol=1e-15)
