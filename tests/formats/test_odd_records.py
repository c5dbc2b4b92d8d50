"""Shot records whose headers say more, or other things, than the usual ones."""

import os

import numpy as np
import pytest

import distwri
from tests.formats.model_jobs import warnings_in
from tests.formats.record_bytes import at, gathers_of, packed, seg2_bytes, segy_bytes, write_seg2

NOISE = np.random.default_rng(0).integers(1, 99, (6, 20))
LINE = [at(5 + 50 * (n // 3), 10 + 10 * (n % 3), 1 + n // 3, 1 + n % 3) for n in range(6)]
LINE = [header | {1: ("i", n), 117: ("H", 4000)} for n, header in enumerate(LINE, 1)]


def load(folder, content, name="a.sgy", **keys):
    (folder / name).write_bytes(content[3600:] if name.endswith(".su") else content)
    return distwri.load_survey(folder / name, **keys)


def test_seg2_stack_and_polarity_are_applied(tmp_path):
    words = {1: ["STACK NONE", "POLARITY 1"], 8: ["STACK 8"], -3: ["STACK 3", "POLARITY -1"]}
    words[-1] = ["STACK 0", "POLARITY REVERSED"]
    strings = [[f"RECEIVER_LOCATION {9 + gain}", *own] for gain, own in words.items()]
    common = ["SOURCE_LOCATION 0", "SAMPLE_INTERVAL 0.001", "DESCALING_FACTOR 0.5"]
    content = seg2_bytes(np.outer(list(words), NOISE[0]), strings, common=common)
    gather = gathers_of(load(tmp_path, content, "a.sg2"))[0]
    np.testing.assert_allclose(gather, np.tile(NOISE[0] / 2, (4, 1)))


def test_seg2_heights_count_from_the_datum(tmp_path):
    path = write_seg2(tmp_path / "a.sg2", "0 0 -2", ["5 0 3", "9 0 4"], "DATUM 600", "UNITS FEET")
    np.testing.assert_allclose(distwri.load_survey(path).stations[:, 0] / -0.3048, [598, 603, 604])
    write_seg2(path, "0", ["5", "9"], "DATUM 600")  # no heights, so a surface can give them
    assert not distwri.load_survey(path).stations[:, 0].any()


@pytest.mark.parametrize(("kind", "axis"), [(None, 2), ("horizontal", 0), ("crossline", 1)])
def test_seg2_registration_directions(tmp_path, kind, axis):
    strings = [
        [f"RECEIVER_LOCATION {x}", f"REGISTRATION_DIRECTION {d}"] for x in (2, 4) for d in "XYZ"
    ]
    content = seg2_bytes(NOISE, strings, common=["SOURCE_LOCATION 0", "SAMPLE_INTERVAL 0.001"])
    survey = load(tmp_path, content, "a.sg2", receiver=kind)
    assert survey.receiver == (kind or "vertical")
    np.testing.assert_array_equal(gathers_of(survey)[0], NOISE[axis::3])


@pytest.mark.parametrize(
    ("code", "word"),
    [(25, "in depth"), (27, "electric"), (38, "magnetic"), (41, "rotations"), (111, "spectra")],
)
def test_traces_that_are_no_seismic_records_are_named(tmp_path, caplog, code, word):
    marked = [header | {29: ("h", code)} for header in LINE]
    survey = load(tmp_path, segy_bytes(NOISE, LINE[:3] + marked[3:]))
    np.testing.assert_array_equal(gathers_of(survey), [NOISE[:3]])
    assert word in warnings_in(caplog)[0]
    with pytest.raises(distwri.InputError, match=rf"{word}.* \(code {code}\)"):
        load(tmp_path, segy_bytes(NOISE, marked), "a.su")
    assert load(tmp_path, segy_bytes(NOISE, marked), receiver="pressure").shape[1:] == (2, 3)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("code", "least"), [(7, -(2**23)), (15, 0)])
def test_samples_of_three_bytes(tmp_path, order, code, least):
    values = [least, least + 2**24 - 1, least + 2**23 - 1, least + 2**23, 70_000]
    ending = "big" if order == ">" else "little"
    samples = b"".join(value.to_bytes(3, ending, signed=least < 0) for value in values)
    content = packed(3600, {3221: ("H", 5), 3225: ("h", code)}, order)
    content += b"".join(packed(240, header, order) + samples for header in LINE[:2])
    assert gathers_of(load(tmp_path, content)).tolist() == [[values, values]]


def test_the_obsolete_sample_format_is_named(tmp_path):
    with pytest.raises(distwri.InputError, match="sample format 4"):
        load(tmp_path, segy_bytes(NOISE, LINE, binary={3225: ("h", 4)}))


def joined(traces, headers):
    parts = [segy_bytes([trace], [header]) for trace, header in zip(traces, headers, strict=True)]
    return parts[0] + b"".join(part[3600:] for part in parts[1:])


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
@pytest.mark.parametrize("lengths", [(9, 9, 9, 20, 20, 20), (15, 15, 10, 20, 15, 15)])
def test_traces_of_several_lengths(tmp_path, name, lengths):
    content = joined([trace[:n] for trace, n in zip(NOISE, lengths, strict=True)], LINE)
    expected = np.where(np.arange(20) < np.c_[list(lengths)], NOISE, 0)
    np.testing.assert_array_equal(
        gathers_of(load(tmp_path, content, name)).reshape(6, 20), expected
    )
    with pytest.raises(distwri.InputError, match="truncated"):
        load(tmp_path, content[:-4], name)


def test_traces_of_several_intervals_in_one_file(tmp_path):
    def pulse(interval):
        return np.exp(-(((np.arange(0, 0.8, 1e-6 * interval) - 0.3) / 0.03) ** 2))

    intervals = [4000, 2000, 4000, 4000, 8000, 4000]
    headers = [header | {117: ("H", own)} for header, own in zip(LINE, intervals, strict=True)]
    survey = load(tmp_path, joined(map(pulse, intervals), headers))
    assert survey.records.sample_interval == 0.004
    np.testing.assert_allclose(
        gathers_of(survey)[..., :200], np.tile(pulse(4000), (2, 3, 1)), atol=2e-4
    )


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
@pytest.mark.parametrize(
    ("first", "last", "kept"),
    [(3, 6, [0, 1, 2]), (3.9, 6, [0, 1, 2]), (5.2, 6, [0, 1, 2, 3, 4]), (1.9, 3.3, [0, 4, 5])],
)
def test_traces_that_zeros_have_overwritten_are_left_out(tmp_path, caplog, name, first, last, kept):
    whole, (start, stop) = segy_bytes(NOISE, LINE), (3600 + int(320 * n) for n in (first, last))
    survey = load(tmp_path, whole[:start].ljust(stop, b"\0") + whole[stop:], name)
    traces = gathers_of(survey).reshape(-1, 20)
    np.testing.assert_array_equal(traces[~np.isnan(traces[:, 0])], NOISE[kept])
    assert set(survey.sources[:, 1]) <= {5, 55}
    assert f"is damaged: it has zeros in place of {6 - len(kept)} trace" in warnings_in(caplog)[0]


def test_a_file_with_fewer_traces_than_it_counts_or_with_none(tmp_path, caplog):
    whole = segy_bytes(NOISE, LINE, binary={3501: ("B", 2), 3513: ("Q", 6)})
    load(tmp_path, whole[:-320])
    assert "has 5 of the 6 traces" in warnings_in(caplog)[0]
    with pytest.raises(distwri.InputError, match="holds only zeros"):
        load(tmp_path, whole[:3600].ljust(len(whole), b"\0"))


def test_heights_in_the_y_fields(tmp_path, caplog):
    raised = {71: ("h", -10), 77: ("i", -100), 85: ("i", -120)}
    content = segy_bytes(
        NOISE, [at(500, 200 * n, 1, n) | {117: ("H", 4000)} | raised for n in range(6)]
    )
    with pytest.raises(distwri.InputError, match=r"could be a height.*set headers ="):
        load(tmp_path, content, "a.su")
    fields = {"source_elevation": "SourceY", "receiver_elevation": "GroupY"}
    survey = load(tmp_path, content, "a.su", headers=fields)
    np.testing.assert_allclose(survey.stations[:3], [(10, 50), (12, 0), (12, 20)])
    assert not warnings_in(caplog)
    assert not load(tmp_path, content, "a.su", receiver_depth=0).stations[:, 0].any()


def test_shots_beside_a_long_line_are_said(tmp_path, caplog):
    headers = [at(500, 10 * n, 1, n) | {77: ("i", 15)} for n in range(101)]
    load(tmp_path, segy_bytes(np.ones((101, 4)), headers))
    assert "offsets along it are up to 15 m short" in warnings_in(caplog)[0]


def test_degrees_are_named(tmp_path):
    path = write_seg2(tmp_path / "a.sg2", "8.5470 47.3760", ["8.5471 47.3761", "8.5472 47.3762"])
    with pytest.raises(distwri.InputError, match="looks like degrees"):
        distwri.load_survey(path)
    assert distwri.load_survey(path, coordinate_scale=1).shape[1:] == (1, 2)
    for columns in ("longitude,latitude", "x (deg),y (deg)"):
        (tmp_path / "g.csv").write_text(f"kind,number,{columns}\nsource,0,8.5,47.3\n")
        with pytest.raises(distwri.InputError, match="project the degrees"):
            distwri.load_survey(path, geometry=tmp_path / "g.csv")


def test_segy_is_written_under_a_name_that_is_not_utf8(tmp_path):
    path = tmp_path / os.fsdecode(b"caf\xe9") / os.fsdecode(b"\xe9.sgy")
    distwri.save_survey(load(tmp_path, segy_bytes(NOISE, LINE)), path)
    np.testing.assert_array_equal(gathers_of(distwri.load_survey(path)).reshape(6, 20), NOISE)


@pytest.mark.parametrize(
    ("speed", "spacing", "interval", "unit"),
    [(1e8, 2, 4e-9, "picoseconds"), (1500, 0.03, 4e-6, "nanoseconds")],
)
def test_an_interval_in_a_smaller_unit_is_named(tmp_path, speed, spacing, interval, unit):
    model = distwri.Model(np.full((5, 60), speed), spacing)
    content, keys = segy_bytes(np.tile(NOISE, 20), LINE), {"coordinate_scale": spacing}
    with pytest.raises(distwri.InputError, match=f"{unit}.*sample_interval = {interval:g} "):
        distwri.Job(model, load(tmp_path, content, **keys))
    assert distwri.Job(model, load(tmp_path, content, sample_interval=interval, **keys)).survey


def test_a_line_of_longitudes_is_named():
    survey = distwri.Survey([5.0], [(0, 8.547)], [(0, 8.548), (0, 8.549)])
    with pytest.raises(distwri.InputError, match="look like degrees"):
        distwri.Job(distwri.Model(np.full((5, 9), 1500), 5), survey)
