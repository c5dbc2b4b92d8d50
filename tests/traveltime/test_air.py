import numpy as np
import pytest

from distwri.cluster.serial import SerialPool
from distwri.job.model import Model, squared_slowness, velocity_of
from distwri.traveltime.blocks import blocks_of
from distwri.traveltime.picks import Picks
from distwri.traveltime.tomography import Tomography
from tests.support import taylor_order

VALLEY = np.array([(10.0, 0), (210, 300), (10, 600)])
MODEL = Model(np.full((61, 121), 2000.0), 5, surface=VALLEY)


def fit(velocity):
    sources, receivers = VALLEY[:1], np.array([(110.0, 150), (210, 300), (110, 450), (10, 600)])
    times = np.array([[0.1, 0.17, 0.28, 0.35]])
    picks = Picks(sources, receivers, times, 0.01 + 0 * times, 0.02, np.zeros(times.shape, bool))
    placed = SerialPool(1).place(blocks_of(picks, MODEL.grid, 1))
    return Tomography(picks, MODEL, placed.total).fit(velocity)


def test_rays_go_round_a_valley_and_not_through_its_air():
    along_the_ground = np.hypot(100, 150) * np.arange(1, 5) / 2000
    np.testing.assert_allclose(fit(MODEL.values).times[0], along_the_ground, rtol=0.025)


def test_the_gradient_is_exact_and_leaves_the_air_out():
    z, x = np.indices(MODEL.grid.shape)
    model = squared_slowness(2000.0 + 5 * z + x)
    change, gradient = model * np.sin(z / 9 + x / 17), fit(velocity_of(model)).gradient
    order = taylor_order(
        lambda h: fit(velocity_of(model + h * change)).value,
        gradient @ change.ravel(),
        [1e-3, 3e-4, 1e-4],
    )
    assert order == pytest.approx(2, abs=0.1)
    assert not gradient[MODEL.air.ravel()].any()
