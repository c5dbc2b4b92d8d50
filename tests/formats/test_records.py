"""SEG-Y, SU and CSV surveys."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import hankel1
from segyio import TraceField as Field

import distwri
from distwri.formats.kinds.segy.layout import segy_layout
from tests.support import command, data_file, relative_error, small_job

TIMES = 0.004 * np.arange(200)
PULSE = np.exp(-(((TIMES - 0.3) / 0.03) ** 2))
SPECTRUM = 0.03 * np.sqrt(np.pi) * np.exp(0.3j * 10 * np.pi - (0.015 * 10 * np.pi) ** 2)  # at 5 Hz


def write_records(path, headers, traces=None, endian="big", binary=None):
    """Write SEG-Y; an SU file is the same without its first 3,600 bytes."""
    spec = segyio.spec()
    spec.format, spec.endian, spec.samples, spec.tracecount = 5, endian, 1e3 * TIMES, len(headers)
    with segyio.create(str(path), spec) as file:
        file.bin.update(binary or {})
        for index, header in enumerate(headers):
            file.header[index] = {
                Field.TRACE_SAMPLE_COUNT: 200,
                Field.TRACE_SAMPLE_INTERVAL: 4000,
            } | header
            file.trace[index] = (PULSE if traces is None else traces[index]).astype("f4")
    if path.suffix == ".su":
        path.write_bytes(path.read_bytes()[3600:])
    return path


def shot(source, receivers, **fields):
    extra = {getattr(Field, name): value for name, value in fields.items()}
    return [
        {Field.SourceX: source, Field.GroupX: x, Field.ReceiverGroupElevation: -30} | extra
        for x in receivers
    ]


def load(path, **options):
    return distwri.load_survey(path, **{"frequencies": [5]} | options)


@given(
    suffix=st.sampled_from([".sgy", ".SEGY", ".su"]),
    endian=st.sampled_from(["big", "little"]),
    scalars=st.tuples(*[st.sampled_from([-100, -10, 0, 1, 10])] * 2),
    counts=st.lists(st.integers(2, 4), min_size=1, max_size=3),
    delay=st.integers(-100, 100),
)
def test_geometry_and_spectra_come_back(tmp_path_factory, suffix, endian, scalars, counts, delay):
    folder, (across, down) = (
        tmp_path_factory.mktemp("records"),
        ({-100: 0.01, -10: 0.1, 10: 10}.get(s, 1) for s in scalars),
    )
    for index, count in enumerate(counts):
        fields = {
            "SourceGroupScalar": scalars[0],
            "ElevationScalar": scalars[1],
            "DelayRecordingTime": delay,
        }
        headers = shot(
            6_200_000 + index,
            6_200_010 + 10 * index + np.arange(count),
            SourceDepth=20,
            SourceSurfaceElevation=5,
            **fields,
        )
        write_records(folder / f"shot{9 + index}{suffix}", headers, endian=endian)
    survey = load(folder / f"shot*{suffix}")
    np.testing.assert_allclose(
        survey.sources,
        [(15 * down, (6_200_000 + n) * across) for n in range(len(counts))],
        rtol=1e-14,
    )
    receivers = np.broadcast_to(survey.receivers, (len(counts), max(counts), 2))
    for index, count in enumerate(counts):
        expected = [(30 * down, (6_200_010 + 10 * index + n) * across) for n in range(count)]
        np.testing.assert_allclose(receivers[index, :count], expected, rtol=1e-14)
        np.testing.assert_allclose(
            survey.data[0, index, :count], SPECTRUM * np.exp(10j * np.pi * delay / 1e3), rtol=1e-6
        )
        assert np.isnan(survey.data[0, index, count:]).all()


def test_feet_time_scalars_dead_and_auxiliary_traces(tmp_path):
    headers = shot(100, [200, 300, 400, 500], DelayRecordingTime=1000, ScalarTraceHeader=-10)
    headers[1][Field.TraceIdentificationCode], headers[3][Field.TraceIdentificationCode] = 2, 4
    traces = np.array([PULSE, PULSE, PULSE * np.nan, PULSE])
    survey = load(
        write_records(
            tmp_path / "a.sgy", headers, traces, binary={segyio.BinField.MeasurementSystem: 2}
        )
    )
    np.testing.assert_allclose(
        survey.receivers, 0.3048 * np.array([(30, 200), (30, 300), (30, 400)])
    )
    np.testing.assert_allclose(survey.data[0, 0], [-SPECTRUM, 0, np.nan], rtol=1e-6)


def test_header_overrides(tmp_path):
    path = write_records(
        tmp_path / "a.sgy", [{Field.CDP_X: 70, Field.offset: x} for x in (-20, 40)]
    )
    with pytest.raises(distwri.InputError, match="no receiver coordinates"):
        load(path)
    with pytest.raises(distwri.InputError, match="did you mean 'source_x'"):
        load(path, headers={"sourcex": 181})
    survey = load(
        path, headers={"source_x": 181, "receiver_x": "offset"}, source_depth=6, receiver_depth=9
    )
    assert (survey.sources.tolist(), survey.receivers.tolist()) == ([[6, 70]], [[9, 50], [9, 110]])


@pytest.mark.parametrize("azimuth", [0, 37, 135, 250])
def test_a_line_at_any_azimuth(tmp_path, azimuth):
    distances, direction = (
        np.array([40, 0, 100, 250]),
        np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]),
    )
    start = np.array([620_000, 6_074_000])
    source, *receivers = (
        np.rint(100 * (start + np.outer(distances, direction))).astype(int).tolist()
    )
    headers = [
        h
        for x, y in receivers
        for h in shot(source[0], [x], SourceY=source[1], GroupY=y, SourceGroupScalar=-100)
    ]
    path = write_records(tmp_path / "a.sgy", headers)
    np.testing.assert_allclose(
        load(path).receivers[:, 1],
        distances[1:] if azimuth < 180 else 250 - distances[1:],
        atol=0.02,
    )
    given_line = load(path, line=[start.tolist(), (start + direction).tolist()])
    np.testing.assert_allclose(given_line.receivers[:, 1], distances[1:], atol=0.02)
    np.testing.assert_allclose(
        load(path, dimensions=3).sources, [[0, source[1] / 100, source[0] / 100]]
    )


def test_the_point_to_line_correction(tmp_path):
    survey, wavenumber = distwri.Survey([20], [(0, 0)], [(0, 500), (0, 900)]), 2 * np.pi * 20 / 1500
    point = np.exp(1j * wavenumber * survey.offsets) / (4 * np.pi * survey.offsets)
    distwri.save_survey(replace(survey, data=point[None]), tmp_path / "a.npz")
    corrected = distwri.load_survey(tmp_path / "a.npz", point_to_line=1500).data
    assert relative_error(corrected, 0.25j * hankel1(0, wavenumber * survey.offsets)) < 0.005


def test_memory_does_not_grow_with_the_file(tmp_path):
    one = write_records(tmp_path / "one.su", shot(1, [2])).read_bytes()
    header = one[:114] + (20_000).to_bytes(2) + one[116:240]
    (tmp_path / "long.su").write_bytes((header + 100 * one[240:]) * 1000)  # 80 MB
    tracemalloc.start()
    load(tmp_path / "long.su")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize(
    ("headers", "options", "message"),
    [
        (shot(1, [2, 3]), {"frequencies": [130]}, "hold 0 to 125 Hz"),
        (shot(1, [2, 3]), {"frequencies": None, "conjugate": True}, "is for spectra"),
        (shot(1, [2, 3], CoordinateUnits=3), {}, "longitudes"),
        (shot(1, [2, 3], TRACE_SAMPLE_INTERVAL=2000), {}, "set `sample_interval`"),
        (shot(0, [100, -100], GroupY=150), {}, "off a line"),
    ],
)
def test_refusals(tmp_path, headers, options, message):
    with pytest.raises(distwri.InputError, match=message):
        load(write_records(tmp_path / "a.sgy", headers), **options)


@given(suffix=st.sampled_from([".sgy", ".su"]), kept=st.integers(0, 1039))
def test_a_file_cut_inside_a_trace_is_refused(tmp_path_factory, suffix, kept):
    path = write_records(tmp_path_factory.mktemp("cut") / f"a{suffix}", shot(1, [2, 3]))
    path.write_bytes(path.read_bytes()[: -1 - kept if kept < 1039 else 100])
    with pytest.raises(distwri.InputError, match="truncated"):
        load(path)


@pytest.mark.parametrize(
    "names",
    [
        ["f3.sgy", "Format1msb.sgy", "Format1lsb.sgy", "Format5msb.sgy"],
        ["small.su", "small-lsb.su"],
    ],
)
def test_public_files_read_alike_in_every_encoding(names):
    options = {
        "headers": {"receiver_x": "offset", "source_x": "CDP"},
        "sample_interval": 0.004,
        "dimensions": 3,
    }
    first, *others = (load(data_file(f"segy/{name}"), **options) for name in names)
    assert np.abs(first.data).max() > 0
    for other in others:
        np.testing.assert_array_equal(other.data, first.data)


def test_public_files_without_a_geometry():
    assert segy_layout(data_file("segy/multi-text.sgy")).count == 1
    with pytest.raises(distwri.InputError, match="no receiver coordinates"):
        load(data_file("segy/shot-gather.sgy"))
    path = data_file("segy/delay-scalar.sgy")
    survey = load(path, frequencies=[5.25], headers={"source_x": "CDP_X", "receiver_x": "CDP_X"})
    with segyio.open(path, ignore_geometry=True) as file:
        expected = 0.004 * file.trace[0] @ np.exp(2j * np.pi * 5.25 * (1 + 0.004 * np.arange(251)))
    assert (survey.sources[0, 1], survey.data.item()) == pytest.approx((467093.36, expected))


def test_convert(tmp_path):
    path = write_records(tmp_path / "a.sgy", shot(1, [2, 3]))
    arguments = (
        "convert",
        path,
        "--out",
        tmp_path / "a.zarr",
        "--frequencies",
        "5,7.5",
        "--set",
        "source_depth = 6",
    )
    result = command(*arguments)
    assert result.returncode == 0, result.stderr
    survey = distwri.load_survey(tmp_path / "a.zarr")
    assert (survey.shape, survey.sources.tolist()) == ((2, 1, 2), [[6, 1]])
    assert command(*arguments).returncode == 2


@given(
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "Line 7, by frequency\n\n"]),
    moving=st.booleans(),
)
def test_csv_in_every_dialect(tmp_path_factory, marks, encoding, title, moving):
    survey, path = small_job().survey, tmp_path_factory.mktemp("csv") / "survey.csv"
    receivers, data = survey.receivers[[0, 1, 1, 3, 4, 5]], survey.data.copy()
    data[0, 1, 2] = np.nan
    receivers = receivers + np.arange(5)[:, None, None] if moving else receivers
    survey = replace(survey, receivers=receivers, data=data, weights=np.arange(6.0))
    distwri.save_survey(survey, path)
    text = path.read_text().replace("nan", "").upper().translate(str.maketrans(",.", marks))
    path.write_text(title + text, encoding, newline="\r\n")
    for name, array in vars(distwri.load_survey(path)).items():
        np.testing.assert_array_equal(array, getattr(survey, name))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("5,0,0,0,9,1", "line 2 has 6 values"),
        ("5,0,,0,9,1,2", "line 2: '' is not"),
        ("", "no rows"),
    ],
)
def test_a_doubtful_csv_is_refused(tmp_path, rows, message):
    (tmp_path / "a.csv").write_text(
        f"frequency,source_z,source_x,receiver_z,receiver_x,real,imag\n{rows}"
    )
    with pytest.raises(distwri.InputError, match=message):
        distwri.load_survey(tmp_path / "a.csv")
