"""A list of traces with the numbers of their elements, as ultrasonic arrays save it."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import distwri
from tests.support import data_file

X = np.array([-0.003, -0.001, 0.001, 0.003])
TIME = 5e-6 + 4e-8 * np.arange(7)
HALF = np.array(np.triu_indices(4))
OWN_NAMES = {
    "traces": "rf",
    "source_number": "send",
    "receiver_number": "take",
    "element_x": "x",
    "time": "t",
}


def traces_of(pairs):
    return 10.0 * pairs[0][..., None] + pairs[1][..., None] + np.arange(len(TIME)) / 8


def gathers(survey):
    return np.array([survey.records.gather(shot) for shot in range(len(survey.sources))])


def loaded(folder, pairs, **changes):
    arrays = {"rf": traces_of(pairs), "send": pairs[0] + 1, "take": pairs[1] + 1, "x": X, "t": TIME}
    np.savez(folder / "a.npz", **arrays | changes)
    return distwri.load_survey(folder / "a.npz", variables=OWN_NAMES)


def test_half_a_matrix_in_a_struct_with_the_usual_names_needs_no_keys(tmp_path):
    scan = {"time_data": traces_of(HALF).T, "tx": HALF[0] + 1.0, "rx": HALF[1] + 1.0}
    array = {"el_xc": X, "el_yc": 0 * X, "el_zc": 0 * X, "centre_freq": 5e6}
    savemat(tmp_path / "a.mat", {"exp_data": scan | {"time": TIME[:, None], "array": array}})
    survey = distwri.load_survey(tmp_path / "a.mat")
    np.testing.assert_array_equal([survey.sources, survey.receivers], [np.c_[0 * X, X]] * 2)
    np.testing.assert_array_equal(gathers(survey), traces_of(np.sort(np.indices((4, 4)), axis=0)))
    assert survey.records.sample_interval == pytest.approx(4e-8, rel=1e-9)
    np.testing.assert_array_equal(survey.records.delay, 5e-6)


def test_pairs_may_count_from_zero_in_any_order_and_leave_gaps(tmp_path):
    pairs = np.array([[3, 0, 0], [1, 2, 1]])
    survey = loaded(tmp_path, pairs, send=pairs[0], take=pairs[1])
    np.testing.assert_array_equal(survey.sources[:, 1], X[[0, 3]])
    np.testing.assert_array_equal(survey.receivers[:, 1], X[[1, 2]])
    np.testing.assert_array_equal(gathers(survey)[..., 0], [[1, 2], [31, np.nan]])


def test_a_matrix_array_in_hdf5_states_its_units(tmp_path):
    pairs = np.indices((4, 4)).reshape(2, -1)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["time_data"], file["tx"], file["rx"] = traces_of(pairs).astype("i2"), *(pairs + 1)
        for name, values, unit in (
            ("array/el_xc", 1e3 * X, "mm"),
            ("array/el_yc", [0, 1, 0, 1], "mm"),
            ("time", 1e6 * TIME, "us"),
        ):
            file.create_dataset(name, data=values).attrs["units"] = unit
    survey = distwri.load_survey(tmp_path / "a.h5")
    np.testing.assert_allclose(survey.sources, np.c_[0 * X, [0, 1e-3, 0, 1e-3], X])
    np.testing.assert_array_equal(gathers(survey)[..., 0].ravel(), 10 * pairs[0] + pairs[1])
    assert survey.records.sample_interval == pytest.approx(4e-8, rel=1e-9)


def test_a_time_axis_serves_gathers_too(tmp_path):
    stations = {"source_z": [0], "source_x": [0], "receiver_z": 0 * X, "receiver_x": X}
    np.savez(tmp_path / "a.npz", traces=np.ones((1, 4, 7)), t=TIME, **stations)
    records = distwri.load_survey(tmp_path / "a.npz", variables={"time": "t"}).records
    np.testing.assert_allclose([records.sample_interval, records.delay[0, 0]], [4e-8, 5e-6])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"take": HALF[1] + 2}, "receiver_number is 5 for trace 4, but .* from 1 to 4"),
        ({"send": HALF[0] + 1.5}, "source_number is 1.5 for trace 1"),
        ({"send": np.ones(10)}, "trace 2 has the source and the receiver of a later one"),
        ({"send": np.ones(9)}, "9 source numbers and 10 receiver numbers"),
        ({"rf": np.ones((9, 7))}, r"shape \(9, 7\), but 10 traces have element numbers"),
        ({"t": TIME[1:]}, "`time` has 6 values, but the traces have 7 samples"),
        ({"t": TIME[::-1]}, "`time` must rise in even steps"),
        ({"t": np.arange(7) ** 2}, "`time` must rise in even steps"),
    ],
)
def test_a_list_that_does_not_fit_together_is_refused(tmp_path, changes, message):
    with pytest.raises(distwri.InputError, match=message):
        loaded(tmp_path, HALF, **changes)


@pytest.mark.slow
def test_the_measured_block_has_its_back_wall_at_the_known_depth():
    survey = distwri.load_survey(data_file("measured/aluminium/contact_notch_aluminium.mat"))
    records = survey.records
    assert records.shape == (64, 64, 750)
    echoes = np.mean([abs(records.gather(shot)[shot]) for shot in range(64)], axis=0)
    depths = 6320 / 2 * (records.delay[0, 0] + records.sample_interval * np.arange(750))
    assert depths[np.argmax(echoes * (depths > 0.03))] == pytest.approx(0.0405, abs=0.001)
