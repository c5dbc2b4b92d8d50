import numpy as np
import pytest

from distwri.job.model import Model
from distwri.job.well import Well
from distwri.wells.mistie import mistie_of

MODEL = Model(np.full((101, 51), 2000.0), 10.0)
DEPTHS = np.arange(200.0, 1001.0)


def mistie(velocities, slope=0.0, log=2000.0, order=1):
    path = np.column_stack([DEPTHS, 20 + slope * (DEPTHS - 200)])
    well = Well(path[::order], np.broadcast_to(log, DEPTHS.shape)[::order])
    return mistie_of(MODEL, np.broadcast_to(velocities, MODEL.grid.shape), well, 50.0)


@pytest.mark.parametrize(("slope", "order"), [(0.0, 1), (0.5, 1), (0.5, -1)])
@pytest.mark.parametrize("error", [0.1, -0.05])
def test_a_model_that_is_too_fast_is_too_deep_by_as_much_of_the_log(error, slope, order):
    found = mistie(2000 * (1 + error), slope, order=order)
    assert (found.mean, found.rms) == pytest.approx((error, abs(error)))
    assert found.at_bottom == pytest.approx((800 * error, 0.8 * error), rel=0.01)
    assert found.largest == found.at_bottom


def test_errors_that_cancel_at_the_bottom_show_on_the_way():
    upper = np.arange(101)[:, None] < 60
    found = mistie(2000 / np.where(upper, 0.95, 1.05))
    assert abs(found.at_bottom[0]) < 1 and abs(found.mean) < 0.005
    assert found.largest == pytest.approx((20, 20 / 580), rel=0.05)


def test_a_gap_adds_no_time_and_thin_beds_are_no_mistie():
    gap = abs(DEPTHS - 600) < 200
    assert mistie(2200.0, log=np.where(gap, np.nan, 2000)).at_bottom[0] == pytest.approx(40, abs=1)
    beds = mistie(2000.0, log=np.resize([1500.0] * 3 + [3000.0] * 3, len(DEPTHS)))
    assert beds.rms < 0.005 and abs(beds.largest[0]) < 1
