import numpy as np

from distwri.optimize import lbfgs, logarithmic
from distwri.optimize.region import Region
from distwri.optimize.state import Point, State


def test_it_crosses_decades_and_ends_exactly_on_its_bounds():
    wanted = np.array([1e-3, 0.5, 40.0, 1e4, 7.0])
    region = Region(np.array([0.03, 0, 0, 0, 1.1]), np.array([9, 9, np.inf, 300, 1.1]))

    def evaluate(model):
        gaps = np.log(model / wanted)
        return Point(model, gaps @ gaps / 2, gaps / model)

    state = State(evaluate(np.full(5, 1.1)), lbfgs.Pairs())
    for _ in range(12):
        state = logarithmic.step(evaluate, region, state, 5, lambda vector: vector) or state
    np.testing.assert_allclose(state.point.model[1:3], wanted[1:3], rtol=1e-6)
    assert state.point.model[[0, 3, 4]].tolist() == [0.03, 300, 1.1]
