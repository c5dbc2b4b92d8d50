"""Several components in one survey, from files."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from tests.formats.record_bytes import at, gathers_of, segy_bytes, write_seg2
from tests.support import data_file

BOTH = ["vertical", "horizontal"]
CODES = {"pressure": 11, "vertical": 12, "crossline": 13, "horizontal": 14}


def write_stations(folder, codes, step=0, lacking=None):
    """Two shots into three stations, which move on by `step`. A trace holds its code and its x."""
    traces = [
        (shot, x + step * shot, code)
        for shot in (0, 1)
        for x in (20, 40, 80)
        for code in codes
        if (shot, x, code) != lacking
    ]
    headers = [at(50 + shot, x, shot + 1, code=code) for shot, x, code in traces]
    (folder / "a.sgy").write_bytes(segy_bytes([(code, x) for _, x, code in traces], headers))
    return folder / "a.sgy"


def assert_traces_are_in_their_places(survey, count):
    codes, places = np.moveaxis(gathers_of(survey), -1, 0)
    recorded = ~np.isnan(codes)
    expected = [CODES[kind] for kind in np.broadcast_to(survey.receiver, survey.shape[2])]
    assert recorded.sum() == count
    assert (codes == expected)[recorded].all()
    assert (places == survey.receivers[..., 1])[recorded].all()


@pytest.mark.parametrize("step", [0, 20])
@pytest.mark.parametrize("lacking", [None, (0, 20, 12), (1, 40, 14)])
@pytest.mark.parametrize("suffix", [".sgy", ".npz"])
def test_components_keep_their_traces_through_reading_and_writing(tmp_path, step, lacking, suffix):
    path = write_stations(tmp_path, [11, 12, 13, 14], step, lacking)
    survey = distwri.load_survey(path, receiver=BOTH)
    assert sorted(survey.receiver) == sorted(3 * BOTH)
    assert_traces_are_in_their_places(survey, 12 - bool(lacking))
    codes, channels = gathers_of(survey)[..., 0], survey.records.channels
    assert set(channels[codes == 12]).isdisjoint(channels[codes == 14])
    distwri.save_survey(survey, copy := tmp_path / f"b{suffix}")
    again = distwri.load_survey(copy, receiver="geophones")
    assert_traces_are_in_their_places(again, 12 - bool(lacking))


@pytest.mark.parametrize(
    ("codes", "kinds"),
    [
        ([1], {"vertical"}),
        ([11, 12], {"vertical"}),
        ([13, 14], {"horizontal"}),
        ([11, 13], {"crossline"}),
        ([1, 14], set(BOTH)),
        ([11, 12, 13, 14], set(BOTH)),
    ],
)
def test_geophones_are_those_in_the_plane_or_else_the_crossline_ones(tmp_path, codes, kinds):
    survey = distwri.load_survey(write_stations(tmp_path, codes), receiver="geophones")
    assert (set(np.ravel(survey.receiver)), survey.shape[2]) == (kinds, 3 * len(kinds))


@pytest.mark.parametrize(
    ("codes", "options", "message"),
    [
        ([11], {"receiver": "geophones"}, "only hydrophones"),
        ([12], {"receiver": BOTH}, '"horizontal", but the records hold vertical'),
        ([1], {"receiver": BOTH}, "do not say which traces are vertical and horizontal"),
        ([12, 14], {"receiver": BOTH, "reciprocal": True}, "one kind of receiver"),
        ([12], {"receiver": ["vertical", "up"]}, "should be 'pressure', 'vertical'"),
    ],
)
def test_refusals(tmp_path, codes, options, message):
    with pytest.raises(distwri.InputError, match=message):
        distwri.load_survey(write_stations(tmp_path, codes), **options)


@pytest.mark.parametrize(
    ("places", "named", "kinds"),
    [
        ([2, 4, 2, 4], BOTH, np.repeat(BOTH, 2)),
        ([2, 2, 4, 4], BOTH, 2 * BOTH),
        ([2, 4, 6, 8], 2 * BOTH, 2 * BOTH),
    ],
)
def test_unmarked_traces_take_the_kinds_in_turn(tmp_path, places, named, kinds):
    survey = distwri.load_survey(write_seg2(tmp_path / "1.dat", 0, places), receiver=named)
    assert (survey.receiver, survey.receivers[:, 1].tolist()) == (tuple(kinds), places)
    distwri.save_survey(replace(survey, receiver=None), tmp_path / "a.npz")
    assert distwri.load_survey(tmp_path / "a.npz", receiver=named).receiver == tuple(kinds)


def test_a_file_of_arrays_gives_the_components_that_are_asked_for(tmp_path):
    whole = distwri.load_survey(write_stations(tmp_path, CODES.values()), receiver=[*CODES])
    distwri.save_survey(replace(whole, weights=np.arange(12.0)), path := tmp_path / "a.npz")
    assert_traces_are_in_their_places(distwri.load_survey(path, receiver="geophones"), 12)
    crossline = distwri.load_survey(path, receiver="crossline")
    assert_traces_are_in_their_places(crossline, 6)
    assert crossline.weights[0].tolist() == [2, 6, 10]


def test_positions_alone_get_every_component(tmp_path):
    distwri.save_survey(distwri.Survey([5], [(0, 0)], [(0, 2), (0, 4)]), tmp_path / "a.npz")
    survey = distwri.load_survey(tmp_path / "a.npz", receiver=BOTH)
    assert survey.receiver == ("vertical", "vertical", "horizontal", "horizontal")
    assert survey.receivers[:, 1].tolist() == [2, 4, 2, 4]


def load_job(folder, model, survey, equation="elastic"):
    text = f'[model]\n{model}\n[survey]\n{survey}\n[physics]\nequation = "{equation}"'
    (folder / "job.toml").write_text(text)
    return distwri.load_job(folder / "job.toml")


def test_only_an_elastic_job_keeps_both_by_itself(tmp_path):
    write_stations(tmp_path, [11, 12, 13, 14])
    tables = "velocity = 900\nshape = [5, 10]\nspacing = 10", 'file = "a.sgy"'
    assert load_job(tmp_path, *tables).survey.receiver == tuple(3 * BOTH)
    assert load_job(tmp_path, *tables, "helmholtz").survey.receiver is None


def test_an_elastic_job_in_python_has_vertical_geophones_by_default():
    model, survey = distwri.Model(np.full((5, 5), 900), 1), distwri.Survey([5], [(0, 0)], [(0, 2)])
    job = distwri.Job(model, survey, distwri.Physics(equation="elastic"))
    assert job.survey.receiver == "vertical"


def test_a_job_file_sets_a_measured_line_on_its_ground(tmp_path):
    folder = data_file("measured/refraction").as_posix()
    model = (
        "shape = [51, 246]\nspacing = 1\norigin = [-610, -10]\nbounds = [200, 5000]\n"
        f'surface = "{folder}/topography.txt"\nsurface_columns = ["x", "elevation"]'
    )
    survey = load_job(tmp_path, model, f'file = "{folder}/*.dat"').survey
    x, elevation = np.loadtxt(f"{folder}/topography.txt", unpack=True)
    depths, places = survey.stations.T
    np.testing.assert_allclose(depths, -np.interp(places, x, elevation))
    assert (survey.receiver, survey.shape) == ("vertical", (0, 9, 24))
