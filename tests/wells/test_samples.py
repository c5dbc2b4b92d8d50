import numpy as np
import pytest

from distwri.job.model import Model
from distwri.job.well import Well
from distwri.wells.samples import samples_of

MODEL = Model(np.full((21, 31), 2000.0), 10.0)


def straight(depths, velocity, x=105.0):
    positions = np.column_stack([depths, np.full(len(depths), x)])
    return Well(positions, np.broadcast_to(velocity, len(depths)))


@pytest.mark.parametrize("order", [1, -1])
def test_samples_lie_level_with_the_nodes_and_keep_the_travel_time(order):
    depths = np.arange(-33.0, 260.0, 0.5)[::order]
    samples = samples_of(MODEL, straight(depths, np.resize([1500.0, 3000.0], len(depths))))
    assert samples.positions[::order][1:-1, 0] == pytest.approx(np.arange(10, 200, 10))
    assert samples.slownesses == pytest.approx(1 / 2000)
    assert samples.lengths.sum() == pytest.approx(200)
