"""Starts and bounds that are not given node by node on the job's grid."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distwri
from distwri.formats import profile_file
from distwri.physics.grid import nodes_of
from tests.formats.model_jobs import model_from, warnings_in
from tests.support import small_job, write_small_job

GRID = {"shape": [11, 6], "spacing": 10}
DEPTHS = 10.0 * np.arange(11)[:, None] * np.ones(6)
SLOPE = "x,z\n0,0\n50,25"
BURIAL = np.maximum(DEPTHS - 5 * np.arange(6), 0)


def from_log(folder, text, **keys):
    (folder / "log.csv").write_text(text, encoding="utf-8")
    (folder / "ground.csv").write_text(SLOPE)
    return model_from(folder, **{"file": "log.csv", **GRID, **keys})


@given(
    depths=st.sets(st.sampled_from([20, 40, 60, 80])).map(lambda some: [0, *sorted(some), 100]),
    header=st.sampled_from(
        ["", "depth|velocity\nm|m/s", "Depth (m)|Vp (m/s)", "# z|v", "elevation|vp"]
    ),
    mark=st.sampled_from(",;\t "),
    upwards=st.booleans(),
    shape=st.sampled_from([[11], [11, 6], [11, 3, 6]]),
)
def test_a_profile_is_spread(tmp_path_factory, depths, header, mark, upwards, shape):
    sign = -1 if "elevation" in header else 1
    rows = [f"{sign * z}|{1500 + 7 * z}" for z in (depths[::-1] if upwards else depths)]
    text = "\n".join([header, *rows]).replace("|", mark)
    model = from_log(tmp_path_factory.mktemp("log"), text, shape=shape)
    np.testing.assert_allclose(model.values, 1500 + 7 * nodes_of(model.grid)[..., 0])


@given(st.lists(st.sampled_from([*",;\t\n\n #-.0159", "100", "nan", "inf", "1e308", "depth,vp\n"])))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    with suppress(distwri.InputError):
        assert (from_log(tmp_path_factory.mktemp("log"), "".join(pieces)).values > 0).all()


def test_a_value_for_each_row(tmp_path):
    text = "\n".join(str(1500 + z) for z in DEPTHS[:, 0])
    np.testing.assert_array_equal(from_log(tmp_path, text).values, 1500 + DEPTHS)
    finer = from_log(tmp_path, text, file_spacing=20).values
    np.testing.assert_array_equal(finer, 1500 + DEPTHS / 2)


def test_a_fine_log_keeps_its_travel_time_and_gives_density_too(tmp_path):
    depths = np.arange(-10, 110, 0.125)
    velocity = np.where(depths % 2 < 1, 2000, 4000)  # each node falls on a slow layer's top
    rows = [f"{z},{v},2.3" for z, v in zip(depths, velocity, strict=True)]
    rows[3], rows[5] = f"{depths[3]},-999.25,2.3", f"{depths[5]},,2.3"
    model = from_log(tmp_path, "\n".join(["DEPTH,VP,RHOB (g/cm3)", *rows]), density="log.csv")
    np.testing.assert_allclose(model.values, 2 / (1 / 2000 + 1 / 4000))
    np.testing.assert_allclose(model.density, 2.3)


def test_layers_have_sharp_steps(tmp_path):
    model = from_log(tmp_path, "100,3\n35,3\n35,1.5\n0,1.5", units="km/s")
    np.testing.assert_array_equal(model.values, np.where(DEPTHS < 35, 1500, 3000))


@pytest.mark.parametrize(
    ("column", "keys", "depths"),
    [
        ("depth", {}, BURIAL),
        ("depth", {"depth_from": "datum"}, DEPTHS),
        ("z", {}, DEPTHS),
        ("z", {"depth_from": "ground"}, BURIAL),
    ],
)
def test_on_land_a_depth_is_below_the_ground(tmp_path, column, keys, depths):
    model = from_log(tmp_path, f"{column},vp\n0,500\n100,1500", surface="ground.csv", **keys)
    np.testing.assert_allclose(model.values, 500 + 10 * depths)


@pytest.mark.parametrize(
    ("keys", "depths"),
    [
        ({"origin": [20, 0]}, DEPTHS),
        ({"origin": [20, 0], "depth_from": "datum"}, DEPTHS + 20),
        ({"surface": "ground.csv"}, BURIAL),
    ],
)
def test_a_gradient(tmp_path, keys, depths):
    model = from_log(tmp_path, "", file=None, velocity=500, gradient=10, **keys)
    np.testing.assert_allclose(model.values, 500 + 10 * depths)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("depth (ft),vp\n0,1500\n330,2000", {}, "speaks of 'ft'"),
        ("# TWT vrms\n0 1500\n100 2000", {}, "speaks of 'twt'"),
        ("depth,vp\n0,1500\n100,2000", {"density": "log.csv"}, "speaks of 'vp'"),
        ("depth,vp\n0,1500\n100,2000", {"variable": "vs"}, "columns depth and vs"),
        ("depth,vp\ns,m/s\n0,1500\n330,2000", {}, "'s', which are no length"),
        ("0,1500\n0.1,2000", {}, "covers depths 0 to 0.1 m, but the model 0 to 100 m"),
        ("1500,0\n1400,50\n2000,100", {}, "not depths in order"),
        ("depth,vp\n0,1500\n100,0", {}, "is 0 at 100 m"),
        ("depth,vp\n0,1.5\n100,2", {}, 'units = "km/s"'),
        ("depth,vp\n50,1500\n0,1500\n100,2000\n50,2000", {}, "must be in order"),
        ("depth,vp\n0,1500\n100,2000", {"shape": None}, "needs the `shape`"),
        ("depth,vp\n0,1500\n100,2000", {"gradient": 1}, "`gradient` needs `velocity`"),
        ("depth,vp\n0,1500\n100,2000", {"bounds": ["log.csv", "log.csv"]}, "are the same"),
        ("depth,vp\n0,1500\n100,2000", {"bounds": ["log.csv", 1800]}, "in order"),
        ("x,z,vp\n0,0,900\n5,0,950\n9,0,990\n0,99,990", {}, "a grid's nodes"),
        ("vp\nn/a\n1500\n1600", {}, "line 2: 'n/a' is not a number"),
        ('vp\n1500\n""\n1600', {}, "line 3 has an empty cell"),
        ("1500\n1600\n1700", {}, "the model has 11 rows"),
    ],
)
def test_a_doubtful_profile_is_refused(tmp_path, text, keys, message):
    with pytest.raises(distwri.InputError, match=message):
        from_log(tmp_path, text, **keys)


def test_a_short_profile_is_continued_with_a_warning_and_a_long_one_refused(
    tmp_path, caplog, monkeypatch
):
    assert (from_log(tmp_path, "0,1500\n50,2000").values[5:] == 2000).all()
    assert "covers depths 0 to 50 m" in warnings_in(caplog)[0]
    monkeypatch.setattr(profile_file, "MOST_PROFILE_ROWS", 1)
    with pytest.raises(distwri.InputError, match="2 rows, past the limit"):
        from_log(tmp_path, "0,1500\n50,2000")


@given(
    axes=st.integers(1, 3),
    step=st.sampled_from([4.0, 10.0, 20.0, 25.0, 30.0]),
    shift=st.sampled_from([0.0, 3.0, 10.0]),
)
def test_resampling_keeps_a_linear_slowness(tmp_path_factory, axes, step, shift):
    def velocity(grid):
        return 1 / (5e-4 - 1e-7 * nodes_of(grid) @ [3, 1, 2][:axes])

    folder = tmp_path_factory.mktemp("grid")
    np.save(folder / "a.npy", velocity(distwri.Grid([13, 9, 10][:axes], 10, [100] * axes)))
    keys = {"file_spacing": 10, "file_origin": [100] * axes, "origin": [100 + shift] * axes}
    model = model_from(folder, file="a.npy", spacing=step, **keys)
    assert 220 - step < model.grid.coordinates()["z"][-1] <= 220
    # A window that cuts the file's cells unevenly is off centre by an eighth of one at most.
    np.testing.assert_allclose(model.values, velocity(model.grid), rtol=2e-3 if step > 10 else 1e-9)


def test_a_coarser_grid_averages_and_the_other_files_go_along(tmp_path):
    z = np.indices((41, 21))[0]
    np.savez(
        tmp_path / "a.npz", vp=2000 + 2000 * (z % 2), free=z >= 9, q=np.where(z < 9, np.inf, 50)
    )
    keys = {"mask": "a.npz:free", "quality": "a.npz:q", "file_spacing": 2.5}
    model = model_from(tmp_path, file="a.npz", **GRID, **keys)
    np.testing.assert_allclose(model.values[1:-1], 2 / (1 / 2000 + 1 / 4000))
    np.testing.assert_array_equal(model.mask, DEPTHS >= 30)
    np.testing.assert_allclose(model.quality[[1, 3], 0], [np.inf, 50])


@pytest.mark.parametrize("air", [np.nan, 340])
def test_the_air_of_another_grid_stays_out_of_the_ground(tmp_path, air):
    z, x = 25.0 * np.indices((5, 3))
    np.save(tmp_path / "a.npy", np.where(z < x / 2, air, 2000))
    model = from_log(tmp_path, "", file="a.npy", file_spacing=25, surface="ground.csv")
    np.testing.assert_allclose(model.values[~model.air], 2000)


def test_another_grid_is_never_continued_in_silence(tmp_path, caplog):
    np.save(tmp_path / "a.npy", np.full((6, 3), 2000))
    model_from(tmp_path, file="a.npy", file_spacing=20, **GRID)
    assert not warnings_in(caplog)
    model_from(tmp_path, file="a.npy", file_spacing=10, **GRID)
    assert "covers x = 0 to 20 m, but the model 0 to 50 m" in warnings_in(caplog)[1]
    for keys, message in [({"file_spacing": 0.02}, "in metres"), ({}, "give `file_spacing`")]:
        with pytest.raises(distwri.InputError, match=message):
            model_from(tmp_path, file="a.npy", **GRID, **keys)


def test_bounds_from_a_grid_and_from_a_profile(tmp_path):
    np.save(tmp_path / "low.npy", 1000 + DEPTHS)
    text, keys = "depth,min,max\n0,500,3000\n100,1500,4000", {"file": None, "velocity": 2000}
    for lowest, expected in [("low.npy", 1000 + DEPTHS), ("log.csv", 500 + 10 * DEPTHS)]:
        model = from_log(tmp_path, text, bounds=[lowest, "log.csv"], **keys)
        np.testing.assert_allclose(model.node_bounds, [expected, 3000 + 10 * DEPTHS])


def test_a_grid_and_bounds_alone(tmp_path):
    def load(*edits):
        alone = 'file = "start.npy"', "shape = [11, 14]\nbounds = [1000, 4000]"
        return distwri.load_job(write_small_job(tmp_path, *alone, *edits))

    survey = small_job().survey
    records = distwri.Records(np.ones((*survey.shape[1:], 8)), 0.01)
    in_time = distwri.Survey([], survey.sources, survey.receivers, records=records)
    distwri.save_survey(in_time, tmp_path / "records.npz")
    automatic, timed = ('"penalty"', '"auto"'), ("survey.npz", "records.npz")
    np.testing.assert_allclose(load(*automatic, *timed).model.values, np.full((11, 14), 2000))
    for edits, message in [
        (automatic, "no time records or picks"),
        (timed, 'method = "auto"'),
        ((*automatic, *timed, "[survey]", "fixed_above = 30\n[survey]"), "fixed nodes keep"),
        ((*automatic, *timed, "1000, 4000", "1, 4"), "in m/s"),
    ]:
        with pytest.raises(distwri.InputError, match=message):
            load(*edits)
