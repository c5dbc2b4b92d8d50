import numpy as np
import pytest

from distwri.errors import InputError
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


@pytest.mark.parametrize("rows_are_missing", [False, True])
def test_a_gap_has_no_samples(rows_are_missing):
    depths = np.arange(0.0, 201.0)
    gap = (depths > 62) & (depths < 118)
    well = straight(depths, np.where(gap, np.nan, 2000.0))
    samples = samples_of(MODEL, straight(depths[~gap], 2000.0) if rows_are_missing else well)
    assert samples.lengths.sum() == pytest.approx(200 - 56)
    assert not (abs(samples.positions[:, 0] - 90) < 28).any()


def test_readings_further_apart_than_the_nodes_are_joined():
    samples = samples_of(MODEL, straight(np.array([0.0, 100, 200]), [1000.0, 2000, 2000]))
    assert len(samples) == 21
    assert samples.slownesses[5] == pytest.approx((1 / 1000 + 1 / 2000) / 2)


def test_readings_in_no_order_are_refused():
    with pytest.raises(InputError, match="must be in order along the hole"):
        samples_of(MODEL, straight(np.resize([0.0, 200.0], 400), 2000.0))


def test_the_air_has_no_samples_and_a_log_beside_the_model_none_at_all():
    hilly = Model(MODEL.values, 10.0, surface=np.array([[50.0, 0], [50, 300]]))
    depths = np.arange(0.0, 201.0)
    assert samples_of(hilly, straight(depths, 2000.0)).lengths.sum() == pytest.approx(150)
    assert not len(samples_of(hilly, straight(depths, 2000.0, x=400.0)))


def test_a_deviated_log_in_a_cube_averages_like_the_model_that_it_was_read_from():
    z, y, x = 10.0 * np.indices((21, 11, 16))
    cube = Model(1 / (6e-4 - 1e-6 * z + 3e-7 * y - 2e-7 * x), 10.0)
    turn = np.linspace(0, np.pi / 2, 500)
    path = np.column_stack([180 * np.sin(turn), 20 + 40 * turn, 140 - 130 * np.cos(turn)])
    samples = samples_of(cube, Well(path, 1 / (6e-4 + path @ [-1e-6, 3e-7, -2e-7])))
    assert np.diff(samples.distances)[1:-1] == pytest.approx(10, rel=0.15)
    assert samples.averaged(50.0) == pytest.approx(samples.averaged(50.0, cube.values))
