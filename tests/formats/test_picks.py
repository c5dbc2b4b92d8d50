import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distwri
from distwri.errors import InputError
from distwri.formats import picks, picks_sgt
from distwri.formats.picks import read_picks
from distwri.formats.picks_matching import with_picks
from tests.support import data_file

SGT = """\
4 # shot/geophone points
#x y
0 10.5
5 10
10 9
15 9.5
3 # measurements
#s g t
1 2 0.01
1 3 0.02
4 2 0.025
"""
CSV = """\
source_z,source_x,receiver_z,receiver_x,time
-10.5,0,-10,5,0.01
-10.5,0,-9,10,0.02
-9.5,15,-10,5,0.025
"""
ROWS = [[-10.5, 0, -10, 5, 0.01], [-10.5, 0, -9, 10, 0.02], [-9.5, 15, -10, 5, 0.025]]


def read(folder, text, suffix, dimensions=2):
    (folder / f"picks{suffix}").write_text(text, encoding="utf-8")
    return read_picks(folder / f"picks{suffix}", dimensions)


def rows_of(survey):
    ends = np.broadcast_arrays(survey.sources[:, None], survey.receivers)
    rows = np.concatenate([*ends, survey.picks[..., None]], axis=-1)[np.isfinite(survey.picks)]
    return sorted(rows.tolist())


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        (SGT, ".sgt"),
        (SGT.replace(".", ",").replace(" ", "\t") + "0\n", ".SGT"),
        (SGT.replace("#x y\n", "").replace("#s g t\n", ""), ".sgt"),
        (
            "4\n# x y z\n0 0 10.5\n5 0 10\n10 0 9\n15 0 9.5\n5\n# g s valid t/ms\n"
            "2 1 1 10\n3 1 1 20\n2 4 1 25\n4 1 0 99\n1 4 1 -1\n",
            ".sgt",
        ),
        (CSV, ".csv"),
        (CSV + "-9.5,15,-9,10,\n", ".csv"),
        (
            "Time (ms);Source X;Source Z;Receiver X;Receiver Z\n"
            "25;15;-9,5;5;-10\n20;0;-10,5;10;-9\n10;0;-10,5;5;-10\n",
            ".txt",
        ),
    ],
)
def test_picks_read_the_same_however_they_are_written(tmp_path, text, suffix):
    np.testing.assert_allclose(rows_of(read(tmp_path, text, suffix)), ROWS)
    np.testing.assert_allclose(rows_of(distwri.load_survey(tmp_path / f"picks{suffix}")), ROWS)


@pytest.mark.parametrize(
    ("text", "suffix", "message"),
    [
        (SGT[:-10], ".sgt", "after 2 of its 3 picks"),
        (SGT + "4 3 0.01\n", ".sgt", "beyond the 3"),
        (SGT.replace("4 #", "5 #"), ".sgt", "is their count, 5, right"),
        (SGT.replace("1 2 0.01", "0 2 0.01"), ".sgt", "numbered from 1 to 4"),
        (SGT.replace("g t", "g t/h"), ".sgt", "unknown unit"),
        (SGT.replace("5 10\n", "5 nan\n"), ".sgt", "finite"),
        ("2\n0 0 0\n1 1 1\n1\n1 2 0.1\n", ".sgt", "3-D model"),
        (CSV.replace("time", "when"), ".csv", "lacks the column time"),
        (CSV.replace("source_z", "height"), ".csv", "lacks source_z"),
    ],
)
def test_faulty_picks_are_refused(tmp_path, text, suffix, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, suffix)


def test_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(picks, "MOST_PICKS", 3)
    with pytest.raises(InputError, match="limit of 3"):
        read(tmp_path, CSV, ".csv")
    monkeypatch.setattr(picks_sgt, "MOST_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(tmp_path, SGT, ".sgt")


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), axes=st.sampled_from([2, 3]))
def test_any_picks_come_back_from_both_formats(tmp_path_factory, seed, axes):
    folder, random = tmp_path_factory.getbasetemp(), np.random.default_rng(seed)
    stations = random.integers(-999, 999, (6, axes)) / 8
    pairs, times = random.integers(0, 6, (9, 2)), random.integers(1, 999, 9) / 64
    lines = [6, *(" ".join(map(str, [*row[:0:-1], -row[0]])) for row in stations), 9]
    lines += [f"{s + 1} {g + 1} {t} {t / 8}" for (s, g), t in zip(pairs, times, strict=True)]
    survey = read(folder, "\n".join(map(str, lines)), ".sgt", axes)
    distwri.save_survey(survey, folder / "again.csv")
    expected = sorted(np.column_stack([stations[pairs].reshape(9, -1), times]).tolist())
    for each in (survey, distwri.load_survey(folder / "again.csv")):
        assert rows_of(each) == expected
        np.testing.assert_array_equal(each.pick_errors, each.picks / 8)


@settings(max_examples=150)
@given(
    sample=st.sampled_from([(SGT, ".sgt"), (CSV, ".csv")]),
    place=st.integers(0, len(SGT)),
    cut=st.integers(0, 6),
    words=st.lists(st.sampled_from([*"0 9-.,#/\ntz", "nan", "inf", "1e999", "9" * 30]), max_size=3),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, sample, place, cut, words):
    text, suffix = sample
    try:
        survey = read(
            tmp_path_factory.getbasetemp(),
            text[:place] + "".join(words) + text[place + cut :],
            suffix,
        )
    except InputError:
        return
    assert 1 <= np.isfinite(survey.picks).sum() <= 3


def test_the_measured_lines_picks():
    survey = distwri.load_survey(data_file("measured/refraction/picks.sgt"))
    assert (len(survey.sources), np.isfinite(survey.picks).sum()) == (9, 207)
    assert rows_of(survey)[0] == [-606.7, -2.5, -606.46, 0, 0.005067]


def spread(sources, receivers):
    """Blank records, and picks that tell their traces."""
    blank = distwri.Records(np.zeros((len(sources), len(receivers), 1)), 1.0)
    survey = distwri.Survey([], sources, receivers, records=blank)
    times = 1.0 + np.arange(len(sources) * len(receivers)).reshape(len(sources), -1)
    return survey, replace(survey, records=None, picks=times, pick_errors=times / 10)


LINE = np.array([[0, 2.0], [0, 2.0], [0, 32.0]]), np.column_stack([np.zeros(8), 5 * np.arange(8)])
HOLES = [np.column_stack([np.arange(6) * 3e-3, np.full(6, x)]) for x in (0, 0.03)]


@pytest.mark.parametrize(
    ("stations", "shift"),
    [(LINE, (0.3, -1)), (LINE, (-600, 1)), (HOLES, (6e-4, 0))],
    ids=["rounded", "another datum", "millimetres"],
)
def test_picks_find_their_traces(stations, shift, caplog):
    caplog.set_level(logging.INFO)
    survey, picked = spread(*stations)
    moved = replace(picked, sources=picked.sources + shift, receivers=picked.receivers + shift)
    matched = with_picks(survey, moved)
    np.testing.assert_array_equal(matched.picks, picked.picks)
    np.testing.assert_array_equal(matched.pick_errors, picked.pick_errors)
    assert f"{picked.picks.size} of the {picked.picks.size} picks match" in caplog.text


def test_picks_without_a_trace_are_counted_or_refused(caplog):
    survey, picked = spread(*HOLES)
    deeper = with_picks(survey, replace(picked, receivers=picked.receivers + np.array([3e-3, 0])))
    np.testing.assert_array_equal(deeper.picks[:, 1:], picked.picks[:, :-1])
    assert "30 of the 36 picks match" in caplog.text
    with pytest.raises(InputError, match=r"0 of the 36.*nearest trace from"):
        with_picks(survey, replace(picked, sources=picked.sources * [-1, 1] - 0.01))
    with pytest.raises(InputError, match="go with time records"):
        with_picks(picked, picked)


@pytest.mark.parametrize("key", ["file", "picks"])
def test_picks_alone_have_their_elevations_flipped(tmp_path, key):
    (tmp_path / "picks.csv").write_text(CSV)
    (tmp_path / "job.toml").write_text(
        "[model]\nvelocity = 500.0\nshape = [20, 20]\nspacing = 1.0\n"
        f'[survey]\n{key} = "picks.csv"\nflip_elevations = true'
    )
    survey = distwri.load_job(tmp_path / "job.toml").survey
    assert survey.sources.tolist() == [[10.5, 0], [9.5, 15]]


@pytest.mark.parametrize("unit", ["us", "\u00b5s", "\u03bcs"])
def test_microseconds_are_read_in_each_spelling(tmp_path, unit):
    header = f"source_z,source_x,receiver_z,receiver_x,time ({unit}),error ({unit})"
    (path := tmp_path / "picks.csv").write_text(f"{header}\n0,0,0,9,500,20", encoding="utf-8")
    found = read_picks(path, 2)
    np.testing.assert_allclose([found.picks, found.pick_errors], [[[5e-4]], [[2e-5]]])


@pytest.mark.parametrize("axes", [2, 3])
def test_a_written_sgt_lists_each_place_once(tmp_path, axes):
    stations = np.random.default_rng(0).uniform(-50, 50, (4, axes)).round(3)
    _, survey = spread(stations[:2], stations)
    picks.write_picks(survey, survey.picks, tmp_path / "p.SGT", survey.pick_errors)
    lines = (tmp_path / "p.SGT").read_text().splitlines()
    assert lines[:2] + lines[6:8] == ["4", "# x y z"[: 1 + 2 * axes], "8", "# s g t err"]
    assert rows_of(read_picks(tmp_path / "p.SGT", axes)) == rows_of(survey)


def test_a_y_that_may_be_on_the_map_is_not_taken_for_the_elevation_in_silence(tmp_path, caplog):
    text = "2\n# x y z\n0 {} 0\n5 {} 0\n1\n1 2 0.01\n"
    assert rows_of(read(tmp_path, text.format(3, 4), ".sgt")) == [[-3, 0, -4, 5, 0.01]]
    assert "y, from 3 to 4 m, is taken as the elevation" in caplog.text
    assert rows_of(read(tmp_path, text.format(5e6, 5e6), ".sgt")) == [[0, 0, 0, 5, 0.01]]
    with pytest.raises(InputError, match="its y is a coordinate on the map"):
        read(tmp_path, text.format(5e6, 5e6 + 1), ".sgt")
