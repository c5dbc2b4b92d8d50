"""Positions from a side table, and stations that follow the model's surface."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import distwri
from distwri.formats import bundle
from distwri.formats.geometry import columns
from tests.formats.record_bytes import at, gathers_of, segy_bytes, write_seg2

SOURCES, RECEIVERS = [[-7, 1.5], [-8, 9]], [[-5, 10], [-6, 20]]
BY_TRACE = """shot,channel,source_x,source_z,receiver_x,receiver_z
11,1,1.5,-7,10,-5
11,2,1.5,-7,20,-6
12,1,9,-8,10,-5
12,2,9,-8,20,-6
"""
TABLES = {
    "a row for each trace": BY_TRACE,
    "a source in one of its rows": BY_TRACE.replace("2,1.5,-7", "2,,").replace("1,9,-8", "1,,"),
    "kinds": "Type,ID,X (m),Elevation\nS,11,1.5,7\nshot,12,9,8\nR,1,10,5\nGeophone,2,20,6",
    "blank labels": "shot,channel,x,z\n11,,1.5,-7\n12,,9,-8\n,1,10,-5\n,2,20,-6\n13,,0,0",
    "file names": "file,channel,x,z\nC:\\line\\A.SG2,,1.5,-7\nb,,9,-8\n,1,10,-5\n,2,20,-6",
    "files as shots": BY_TRACE.replace("11,", "a.sg2,").replace("12,", "b.sg2,"),
    "files and a count of its own": BY_TRACE.replace("shot", "file,shot")
    .replace("11,", "a,1,")
    .replace("12,", "b,2,"),
    "depths and units": "ffid;chan;sx [cm];source elevation;source depth;gx;rec_z;note\n"
    "11;1;150;9,5;2,5;10;-5;wet\n11;2;150;9,5;2,5;20;-6;\n12;1;900;8;;10;-5;\n12;2;900;8;;20;-6;",
}


def load(folder, table, source=None, receivers=(None, None), numbers=(11, 12), **options):
    for name, number in zip("ab", numbers, strict=True):
        write_seg2(folder / f"{name}.sg2", source, receivers, f"SHOT_SEQUENCE_NUMBER {number}")
    (folder / "stations.csv").write_text(table)
    return distwri.load_survey(folder / "*.sg2", geometry=folder / "stations.csv", **options)


@pytest.mark.parametrize("form", TABLES)
def test_every_form_of_table_gives_the_same_survey(tmp_path, form):
    survey = load(tmp_path, TABLES[form])
    assert (survey.sources.tolist(), survey.receivers.tolist()) == (SOURCES, RECEIVERS)


def test_what_the_table_leaves_out_comes_from_the_headers(tmp_path):
    survey = load(tmp_path, "channel,elevation\n1,5\n2,6", "3 0 7", (10, 20), receiver_depth=0.5)
    assert survey.sources.tolist() == [[-7, 3]] * 2
    assert survey.receivers.tolist() == [[-4.5, 10], [-5.5, 20]]


def test_x_along_the_line_replaces_the_headers_map(tmp_path):
    survey = load(tmp_path, BY_TRACE, "0 5000", ("7 6000", "9 7000"))
    assert (survey.sources.tolist(), survey.receivers.tolist()) == (SOURCES, RECEIVERS)


@given(seed=st.integers(0, 999), numbered=st.booleans(), dimensions=st.sampled_from([2, 3]))
def test_each_trace_finds_its_row_in_any_order(tmp_path_factory, seed, numbered, dimensions):
    folder, random = tmp_path_factory.mktemp("geometry"), np.random.default_rng(seed)
    shots, channels = 1 + np.indices((3, 4)).reshape(2, -1)
    x, y = random.permutation(12) + 0.25, (dimensions - 2) * random.normal(size=12)
    headers = [at(0, 0, k, n * numbered) for k, n in zip(shots, channels, strict=True)]
    (folder / "a.sgy").write_bytes(segy_bytes(np.column_stack([y, x]), headers, code=6))
    rows = random.permutation(np.column_stack([shots, channels, 2 * shots, x, y]))
    names = "shot channel source_x receiver_x receiver_y"
    np.savetxt(folder / "a.txt", rows, header=names)
    survey = distwri.load_survey(folder / "a.sgy", geometry=folder / "a.txt", dimensions=dimensions)
    assert survey.sources[:, -1].tolist() == [2, 4, 6]
    np.testing.assert_array_equal(
        survey.receivers[..., 1:], gathers_of(survey)[..., 3 - dimensions :]
    )


def test_longitudes_must_be_replaced(tmp_path):
    headers = [at(5, x, channel=n) | {89: ("h", 3)} for n, x in ((1, 6), (2, 7))]
    (path := tmp_path / "a.sgy").write_bytes(segy_bytes(np.ones((2, 8)), headers))
    (table := tmp_path / "a.csv").write_text("channel,sx,gx\n1,0,10\n2,0,20")
    assert distwri.load_survey(path, geometry=table).offsets.tolist() == [[10, 20]]
    table.write_text("channel,z\n1,5\n2,6")
    with pytest.raises(distwri.InputError, match="give source_x"):
        distwri.load_survey(path, geometry=table)


def test_arrays_without_positions(tmp_path):
    savemat(tmp_path / "a.mat", {"traces": np.ones((2, 2, 5)), "sample_interval": 0.001})
    (tmp_path / "a.csv").write_text(BY_TRACE.replace("11,", "1,").replace("12,", "2,"))
    survey = distwri.load_survey(tmp_path / "a.mat", geometry=tmp_path / "a.csv")
    assert (survey.sources.tolist(), survey.receivers.tolist()) == (SOURCES, RECEIVERS)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (BY_TRACE.replace("12,2,", "12,3,"), {}, "1 trace of 4, first for shot 12, channel 2 of b"),
        (BY_TRACE + "12,2,9,-8,21,-6", {}, "lines 5 and 6 give .* receiver_x of 20 and of 21"),
        (BY_TRACE + ",2,,,21,", {}, "receiver_x of 20 and of 21"),
        (BY_TRACE, {"numbers": (11, 11)}, "name the shots by a column `file`"),
        (BY_TRACE, {"source_depth": 2}, "as `source_depth` does"),
        (BY_TRACE.replace("12,2,", "12,2.5,"), {}, "line 5: the channel '2.5'"),
        (BY_TRACE.replace("20", "inf"), {}, "line 3: a position is infinite"),
        ("channel,x,z,elevation\n1,1,1,1", {}, "both z and elevation"),
        ("channel,receiver_x,z\n1,1,1", {}, "could be either"),
        ("channel,x,easting\n1,1,1", {}, "two columns for x"),
        ("channel,x (deg)\n1,1", {}, "the unit of"),
        ("kind,id,x\nwell,1,1", {}, "neither source nor receiver"),
        ("x,z\n1,2", {}, "needs a header row"),
        ("channel,x\n1,10\n2,20", {}, "no source position"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, table, options, message):
    with pytest.raises(distwri.InputError, match=message):
        load(tmp_path, table, **options)


def test_a_misspelt_column_is_named(tmp_path, caplog):
    load(tmp_path, BY_TRACE.replace("receiver_z", "reciever_z"))
    assert "did you mean 'receiver_z'" in caplog.text


def test_elevations_for_one_side_alone_draw_a_warning(tmp_path, caplog):
    load(tmp_path, "channel,elevation\n1,5\n2,6", 3, (10, 20))
    assert "the receivers have elevations, but the sources none" in caplog.text


def test_a_table_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "MOST_GEOMETRY_BYTES", 50)
    with pytest.raises(distwri.InputError, match="larger than the limit"):
        load(tmp_path, BY_TRACE)


def job_on_a_slope(folder, file, keys=""):
    """The ground is at z = −20 + x / 10."""
    np.save(folder / "start.npy", np.full((9, 9), 500.0))
    (folder / "ground.csv").write_text("x,elevation\n0,20\n40,16")
    (folder / "job.toml").write_text(
        '[model]\nfile = "start.npy"\nspacing = 5\norigin = [-25, 0]\nsurface = "ground.csv"\n'
        f'[survey]\nfile = "{file}"\n{keys}'
    )
    return distwri.load_job(folder / "job.toml")


@pytest.mark.parametrize(
    ("file", "keys", "source_z", "receiver_z"),
    [
        ("flat.sg2", "", -19.5, [-19, -18]),
        ("flat.sg2", "source_depth = 2\nreceiver_depth = 0.5", -17.5, [-18.5, -17.5]),
        ("flat.sg2", 'geometry = "stations.csv"', -19.5, [-10, -11]),
        ("flat.npz", "", -19.5, [-19, -18]),
        ("holes.sgy", "", -16.5, [-19, -18]),
        ("surveyed.sg2", "", -15, [-14, -13]),
        ("surveyed.sg2", "receiver_depth = 0", -15, [-19, -18]),
    ],
)
def test_stations_without_elevations_follow_the_surface(
    tmp_path, caplog, file, keys, source_z, receiver_z
):
    caplog.set_level("INFO", "distwri")
    flat = write_seg2(tmp_path / "flat.sg2", 5, [10, 20])
    distwri.save_survey(distwri.load_survey(flat), tmp_path / "flat.npz")
    write_seg2(tmp_path / "surveyed.sg2", "5 0 15", ["10 0 14", "20 0 13"])
    headers = [at(5, x) | {49: ("i", 3)} for x in (10, 20)]
    (tmp_path / "holes.sgy").write_bytes(segy_bytes(np.ones((2, 8)), headers))
    (tmp_path / "stations.csv").write_text("channel,z\n1,-10\n2,-11")
    survey = job_on_a_slope(tmp_path, file, keys).survey
    assert (survey.sources[0, 0], survey.receivers[:, 0].tolist()) == (source_z, receiver_z)
    assert ("from the model's surface" in caplog.text) == (file != "surveyed.sg2" or bool(keys))


def test_the_service_finds_the_table_as_it_finds_the_records(tmp_path):
    """A job may name files that only the service has, and each must pass its `locate`."""
    load(tmp_path, BY_TRACE)
    job_on_a_slope(tmp_path, "a.sg2", 'geometry = "stations.csv"\nsource_type = "force"')
    job_file = tmp_path / "job.toml"
    job_file.write_text(job_file.read_text().replace('"a.sg2"', '"/there/a.sg2"'))
    with (tmp_path / "job.zip").open("wb") as file:
        bundle.write_bundle(job_file, file)
    found = {"/there/a.sg2": tmp_path / "b.sg2", "stations.csv": tmp_path / "stations.csv"}
    survey = bundle.read_bundle(tmp_path / "job.zip", found.pop, 1e6).survey
    assert (survey.sources.tolist(), survey.source_type, found) == (SOURCES[1:], "force", {})
