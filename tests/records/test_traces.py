"""The list of a survey's traces, with one component or several."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.records.traces import Traces
from tests.support import relative_error

LINE = np.array([(40.0, x) for x in range(20, 420, 20)])
BOTH = ["vertical"] * len(LINE) + ["horizontal"] * len(LINE)


def two_components(moving=False, **more):
    receivers = np.vstack([LINE, LINE])
    if moving:
        receivers = receivers + np.array([(0, 20 * shot) for shot in range(4)])[:, None]
    return distwri.Survey([9.0], LINE[::5] + np.array([60, 5]), receivers, receiver=BOTH, **more)


@pytest.mark.parametrize("moving", [False, True])
def test_a_held_out_station_takes_all_its_components(moving):
    survey = two_components(moving)
    vertical, horizontal = np.hsplit(Traces(survey).held_out(0.2), 2)
    np.testing.assert_array_equal(vertical, horizontal)
    assert (vertical.sum(axis=1) == 4).all()


@pytest.mark.parametrize("moving", [False, True])
def test_neighbours_and_sensors_keep_to_their_component(moving):
    survey = two_components(moving)
    traces = Traces(survey)
    assert (traces.kinds[traces.neighbours] == traces.kinds[:, None]).all()
    assert len(traces.sensor_places) == 2 * (len(LINE) + 3 * moving)
    assert (traces.sensor_kinds[traces.sensors] == traces.kinds).all()
    assert (traces.sensor_places[traces.sensors] == survey.receivers).all()


def test_two_components_together_are_each_as_alone():
    survey, model = two_components(), distwri.Model(2000 + 20.0 * np.indices((9, 24))[0], 20)
    together = np.split(distwri.simulate(distwri.Job(model, survey)).data, 2, axis=2)
    for found, kind in zip(together, ("vertical", "horizontal"), strict=True):
        alone = distwri.Job(model, replace(survey, receivers=LINE, receiver=kind))
        assert relative_error(found, distwri.simulate(alone).data) < 1e-12
    with pytest.raises(distwri.InputError, match="not beside pressure"):
        distwri.simulate(distwri.Job(model, replace(survey, receiver=["pressure", *BOTH[1:]])))


@pytest.mark.parametrize("name", ["survey.npz", "survey.zarr"])
def test_the_components_are_saved(tmp_path, name):
    distwri.save_survey(two_components(data=np.ones((1, 4, 40))), tmp_path / name)
    assert distwri.load_survey(tmp_path / name).receiver == tuple(BOTH)


def test_the_kinds_must_match_the_receivers():
    with pytest.raises(distwri.InputError, match="one for each of 40"):
        replace(two_components(), receiver=BOTH[:3])
    assert replace(two_components(), receiver=["vertical"] * 40).receiver == "vertical"


def test_repeated_blows_lose_the_same_stations_as_a_single_one():
    single, blows = two_components(), [0, 0, 1, 2, 1, 3, 0]
    repeated = replace(single, sources=single.sources[blows])
    expected = Traces(single).held_out(0.2)
    np.testing.assert_array_equal(Traces(repeated).held_out(0.2), expected[blows])
    assert len(np.unique(expected, axis=0)) == 4
