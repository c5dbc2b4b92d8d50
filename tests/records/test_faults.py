import numpy as np
import pytest

from distwri.records.faults import Fault
from distwri.records.inspection import inspect
from tests.records.synthetic import BOUNDS, PERIOD, coloured_noise, recorded, with_traces


@pytest.mark.parametrize("noise", [0, 0.003])
def test_each_fault_is_found_and_odd_but_good_traces_are_kept(noise):
    survey, arrivals = recorded(noise=noise)
    traces = survey.records.traces.copy()
    expected = np.zeros((6, 40), int)
    traces[0, 5], expected[0, 5] = np.nan, Fault.UNRECORDED
    traces[1, 7], expected[1, 7] = 3.0, Fault.DEAD
    traces[1, 17], expected[1, 17] = 1e-4 * coloured_noise(400), Fault.DEAD
    traces[:, 20] += 0.3 * coloured_noise((6, 400), 1)
    expected[:, 20] = Fault.NOISY
    traces[2, 12, 300] += 2
    expected[2, 12] = Fault.SPIKY
    traces[3, 9, 90:], expected[3, 9] = 0, Fault.CUT_OFF
    traces[4, 2], expected[4, 2] = np.clip(traces[4, 2], -0.3, 0.3), Fault.CLIPPED
    traces[:, 30] *= -1
    traces[5, 0] *= 20
    traces[5, 25] /= 50
    found = inspect(with_traces(survey, traces), *BOUNDS)
    np.testing.assert_array_equal(found.faults, expected)
    assert np.isnan(found.picks[(expected > 0) & (expected != Fault.CLIPPED)]).all()
    errors = found.picks - arrivals
    assert np.nanmedian(errors[:, 30]) == pytest.approx(np.nanmedian(errors), abs=0.03 * PERIOD)
    assert errors[4, 2] == pytest.approx(np.nanmedian(errors), abs=0.1 * PERIOD)
    assert all(fault.description for fault in Fault)


@pytest.mark.parametrize("noise", [0, 0.003])
def test_traces_that_end_before_their_arrival_are_cut_off(noise):
    survey, arrivals = recorded(noise=noise)
    found = inspect(with_traces(survey, survey.records.traces[..., :140]), *BOUNDS)
    assert (found.faults[arrivals > 1.3] == Fault.CUT_OFF).all()
    assert (found.faults[arrivals < 1.0] == Fault.NONE).all()


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_bias_is_measured_and_the_trace_kept(noise):
    survey, _ = recorded(noise=noise)
    biases = np.zeros((6, 40))
    biases[:3] = 0.02 * np.abs(survey.records.traces[:3]).max(axis=-1)
    found = inspect(with_traces(survey, survey.records.traces + biases[..., None]), *BOUNDS)
    assert (found.faults == Fault.NONE).all()
    np.testing.assert_allclose(found.biases, biases, rtol=0.15)


def test_rounding_to_whole_counts_is_no_fault():
    survey, _ = recorded(noise=0.0003)
    found = inspect(with_traces(survey, np.rint(300 * survey.records.traces)), *BOUNDS)
    assert (found.faults == Fault.NONE).all()
