"""SEG-2 shot records."""

import pickle
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distwri
from distwri.formats.kinds.seg2 import reading
from tests.formats.record_bytes import gathers_of, seg2_bytes, write_seg2
from tests.support import data_file


@given(
    order=st.sampled_from("<>"),
    code=st.integers(1, 5),
    samples=st.integers(1, 9),
    unit=st.sampled_from([("METERS", 1), ("FEET", 0.3048), ("Centimeters", 0.01)]),
    seed=st.integers(0, 99),
)
def test_samples_and_geometry_come_back(tmp_path_factory, order, code, samples, unit, seed):
    folder, random = tmp_path_factory.mktemp("seg2"), np.random.default_rng(seed)
    traces = random.integers(-32767, 32767, (2, 3, samples))
    traces *= 2 ** random.integers(0, 1 if code == 1 else 16, traces.shape)
    for number, gather in zip((9, 10), traces, strict=True):
        more = "DELAY -0.01", "DESCALING_FACTOR 2.5E-001"
        options = {"traces": gather, "order": order, "code": code, "common": [f"UNITS {unit[0]}"]}
        receivers = [f"{x} 0 {100 + x}" for x in (20, 25, 30)]
        write_seg2(folder / f"{number}.DAT", f"{number}.5", receivers, *more, **options)
    survey = pickle.loads(pickle.dumps(distwri.load_survey(folder / "*.DAT")))
    np.testing.assert_array_equal(gathers_of(survey), traces / 4)
    np.testing.assert_allclose(survey.sources / unit[1], [(0, 9.5), (0, 10.5)])
    np.testing.assert_allclose(survey.receivers / unit[1], [(-120, 20), (-125, 25), (-130, 30)])
    np.testing.assert_allclose(survey.records.times(1)[2], 0.001 * np.arange(samples) - 0.01)


@pytest.mark.parametrize(
    ("location", "expected"),
    [
        ("2", [0, 0, 2]),
        ("2 3", [0, 3, 2]),
        ("2,5 3 4", [-4, 3, 2.5]),
        ("2.0,3.0,4.0 m", [-4, 3, 2]),
    ],
)
def test_a_location_is_x_then_y_then_the_elevation(tmp_path, location, expected):
    survey = distwri.load_survey(write_seg2(tmp_path / "a.sg2", 0, [location]), dimensions=3)
    assert survey.receivers.tolist() == [expected]


@pytest.mark.parametrize(
    ("stated", "kind"),
    [
        ("NOTE none", "vertical"),
        ("RECEIVER HYDROPHONE 1", None),
        ("TRACE_TYPE RADAR_DATA", None),
        ("RECEIVER SV_HORIZONTAL_GEOPHONE", "horizontal"),
        ("RECEIVER SH_HORIZONTAL_GEOPHONE", "crossline"),
    ],
)
def test_receiver_kinds(tmp_path, caplog, stated, kind):
    caplog.set_level("INFO", "distwri")
    path = write_seg2(tmp_path / "a.seg2", 0, [2, 4], stated)
    assert distwri.load_survey(path).receiver == kind
    assert ("taken as vertical geophones" in caplog.text) == (stated == "NOTE none")


def test_dead_auxiliary_and_short_traces(tmp_path):
    strings = [
        [f"RECEIVER_LOCATION {x}", f"TRACE_TYPE {kind}"]
        for x, kind in enumerate(["SEISMIC_DATA", "DEAD", "UPHOLE", "SEISMIC_DATA"], 1)
    ]
    common = ["SOURCE_LOCATION 0", "SAMPLE_INTERVAL 0.002"]
    (tmp_path / "a.sg2").write_bytes(seg2_bytes([[1, 2]] * 3 + [[3]], strings, common=common))
    assert gathers_of(distwri.load_survey(tmp_path / "a.sg2")).tolist() == [
        [[1, 2], [0, 0], [3, 0]]
    ]


def test_each_file_is_a_shot_even_in_the_same_place(tmp_path):
    for name in "ab":
        write_seg2(tmp_path / f"{name}.sg2", 0, [2, 4], "SHOT_SEQUENCE_NUMBER 1")
    assert distwri.load_survey(tmp_path / "*.sg2").shape == (0, 2, 2)


@pytest.mark.parametrize(
    ("source", "more", "message"),
    [
        (None, "DELAY 0", "no source position for channel 1"),
        (0, "DELAY nan", "its DELAY is 'NAN'"),
        (0, "SAMPLE_INTERVAL 0", "set `sample_interval`"),
        (0, "UNITS CUBITS", "set `coordinate_scale`"),
    ],
)
def test_refused_headers(tmp_path, source, more, message):
    with pytest.raises(distwri.InputError, match=rf"a\.sg2: .*{message}"):
        distwri.load_survey(write_seg2(tmp_path / "a.sg2", source, [2, 4], more))


def test_refused_structure(tmp_path, monkeypatch):
    whole = write_seg2(path := tmp_path / "a.dat", 0, [2, 4]).read_bytes()
    (first,) = struct.unpack_from("<I", whole, 32)
    for content, message in [
        (b"1 2 3\n", "not in SEG-2 format"),
        (whole[:36] + whole[32:36] + whole[40:], "overlap"),
        (whole[: first + 8] + b"\xff" * 4 + whole[first + 12 :], "truncated"),
        *((whole[:kept], "truncated") for kept in range(2, len(whole), 13)),
    ]:
        path.write_bytes(content)
        with pytest.raises(distwri.InputError, match=message):
            distwri.load_survey(path)
    path.write_bytes(whole)
    monkeypatch.setattr(reading, "MOST_VALUES", 15)
    with pytest.raises(distwri.InputError, match="past the limit"):
        distwri.load_survey(path)


def test_a_damaged_file_is_read_or_refused(tmp_path):
    whole = write_seg2(path := tmp_path / "a.sg2", 1, [2, 4], "DELAY 0.1", code=3).read_bytes()
    random, read = np.random.default_rng(0), 0
    for _ in range(200):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[random.integers(len(whole), size=2)] = random.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        with suppress(distwri.InputError):
            read += np.isfinite(gathers_of(distwri.load_survey(path))).all()
    assert 0 < read < 200


def test_a_measured_refraction_line():
    survey = distwri.load_survey(data_file("measured/refraction") / "*.dat")
    assert (survey.records.shape, survey.receiver) == ((9, 24, 4000), "vertical")
    assert survey.sources[:, 1].tolist() == [-2.5, *(27.5 + 30 * np.arange(7)), 221]
    assert survey.records.sample_interval == 0.00025
    # The spread moves twice, and a channel stays with its place on the ground.
    np.testing.assert_array_equal(5 * survey.records.channels, survey.receivers[..., 1])
