"""The keys by which a user corrects and chooses the data, from the files to the job."""

import numpy as np
import pytest

import distwri
from distwri.formats.bundle import identity, read_bundle, write_bundle
from distwri.formats.job_output import write_job
from distwri.job.job import describe
from tests.formats.record_bytes import at, segy_bytes, write_seg2
from tests.support import command, small_job, write_small_job

PULSES = np.random.default_rng(0).standard_normal((4, 40))
MODEL = "[model]\nvelocity = 500\nshape = [6, 12]\nspacing = 2\n"


@pytest.fixture
def shots(tmp_path):
    """Records 11 to 13, of four channels each."""
    for record in (11, 12, 13):
        path = tmp_path / f"Rec{record}.sg2"
        write_seg2(path, record - 10, [8, 10, 12, 14], "DELAY 0.2", traces=PULSES)
    return tmp_path / "Rec*.sg2"


def job_of(folder, text):
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return distwri.load_job(folder / "job.toml")


def test_the_delay_takes_the_place_of_the_files_in_records_and_spectra(shots, tmp_path):
    survey = distwri.load_survey(shots, delay=-0.013, frequencies=[30, 70])
    expected = distwri.Records(np.array([PULSES] * 3), 0.001, -0.013).spectra([30, 70])
    assert (survey.records.delay == -0.013).all()
    np.testing.assert_allclose(survey.data, expected, rtol=1e-5)
    distwri.save_survey(distwri.load_survey(shots), tmp_path / "records.npz")
    again = distwri.load_survey(tmp_path / "records.npz", delay=-0.013, frequencies=[30, 70])
    np.testing.assert_allclose(again.data, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("named", "left_out"),
    [
        (12, [1]),
        (["12-13"], [1, 2]),
        (["rec11.SG2", 13], [0, 2]),
        (["field\\Rec12"], [1]),
        (["*3.sg2"], [2]),
    ],
)
def test_shots_are_left_out_by_number_or_by_file(shots, named, left_out):
    survey = distwri.load_survey(shots, exclude_shots=named, exclude_channels=[2])
    expected = np.ones((3, 4))
    expected[left_out] = expected[:, 1] = 0
    np.testing.assert_array_equal(survey.weights, expected)


@pytest.mark.parametrize("reciprocal", [False, True])
def test_the_numbers_are_those_of_the_headers(tmp_path, reciprocal):
    places = [(shot, channel) for shot in (7, 3) for channel in (30, 10, 20)]
    headers = [at(shot, 100 + channel, shot, channel) for shot, channel in places]
    (tmp_path / "a.sgy").write_bytes(segy_bytes(np.ones((6, 8)), headers))
    keys = {"exclude_shots": [3], "exclude_channels": [10], "reciprocal": reciprocal}
    weights = distwri.load_survey(tmp_path / "a.sgy", **keys).weights
    np.testing.assert_array_equal(weights.T if reciprocal else weights, [[1, 0, 1], [0, 0, 0]])


def test_arrays_count_from_one_and_keep_their_weights(tmp_path):
    np.save(tmp_path / "weights.npy", np.arange(1.0, 7.0))
    keys = 'weights = "weights.npy"\nexclude_shots = [1]\nexclude_channels = ["5-6"]\n[physics]'
    weights = distwri.load_job(write_small_job(tmp_path, "[physics]", keys)).survey.weights
    np.testing.assert_array_equal(weights[1], [[0] * 6] + [[1, 2, 3, 4, 0, 0]] * 4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("exclude_shots = [2]", "no shot 2; their numbers lie from 11 to 13"),
        ('exclude_shots = ["Rec14"]', "none of the survey's files"),
        ("exclude_shots = [1.5]", "exclude_shots"),
        ('exclude_channels = ["all"]', "is no number"),
        ('exclude_channels = ["1-4"]', "leave no trace"),
        ("band = [12, 2]", r"\[lowest, highest\]"),
        ("band = [2, 12]\nfrequencies = [30]", "none of the survey's frequencies"),
        ("band = [2, 12]\n[inversion]\nstages = [[3, 13]]", "`stages` has 13 Hz, outside"),
        ("min_offset = 9\nmax_offset = 3", "beyond max_offset"),
        ("max_offset = 1", "beyond `max_offset`.*run from 5 to 13 m"),
        ("top_mute = [0, 0.2]", "pairs of offset and seconds"),
        ("top_mute = [[-5, 0.2]]", "cannot be negative"),
        ("bottom_mute = [[5, 0.2], [5, 0.3]]", "two times for one offset"),
    ],
)
def test_a_key_that_cannot_be_meant_is_refused(shots, tmp_path, keys, words):
    with pytest.raises(distwri.InputError, match=words):
        distwri.check(job_of(tmp_path, f'{MODEL}[survey]\nfile = "{shots.name}"\n{keys}'))


@pytest.mark.parametrize("keys", ["delay = 0.1", "top_mute = [[0, 0.1]]"])
def test_spectra_have_no_times_to_change(tmp_path, keys):
    result = command("check", write_small_job(tmp_path), "--workers", 0, "--set", keys)
    assert result.returncode == 2
    assert keys.split()[0] in result.stderr
    assert "time records" in result.stderr


def test_a_horizon_fixes_the_nodes_above_it(shots, tmp_path):
    (tmp_path / "floor.txt").write_text("0 1\n22 6.5\n")
    np.save(tmp_path / "mask.npy", np.indices((6, 12))[1] > 0)
    keys = 'fixed_above = "floor.txt"\nsurface_columns = ["x", "depth"]\nmask = "mask.npy"\n'
    job = job_of(tmp_path, text := f'{MODEL}{keys}[survey]\nfile = "{shots.name}"')
    z, x = 2 * np.indices((6, 12))
    np.testing.assert_array_equal(job.model.free, (z >= 1 + x / 4) & (x > 0))
    with pytest.raises(distwri.InputError, match="wholly above the model"):
        job_of(tmp_path, text.replace('"depth"', '"elevation"'))


def test_the_keys_survive_an_upload_and_a_written_job(shots, tmp_path):
    (tmp_path / "floor.csv").write_text("x,z\n0,1\n22,6.5\n")
    keys = (
        "delay = -0.01\nmax_offset = 12\nband = [20, 90]\nexclude_shots = [12]\n"
        "top_mute = [[10, 0.01], [0, 0]]\nbottom_mute = [[0, 0.03]]"
    )
    job = job_of(tmp_path, f'{MODEL}fixed_above = "floor.csv"\n[survey]\nfile = "Rec*"\n{keys}')
    with (tmp_path / "job.zip").open("wb") as file:
        write_bundle(tmp_path / "job.toml", file)
    distwri.save_survey(job.survey, survey := tmp_path / "survey.npz")
    write_job(job, tmp_path / "written", str(survey))
    uploaded = read_bundle(tmp_path / "job.zip", str, 1e9)
    for again in (uploaded, distwri.load_job(tmp_path / "written/job.toml")):
        assert identity(again) == identity(job)
        assert (again.band, again.top_mute) == ((20, 90), ((0, 0), (10, 0.01)))
    assert describe(small_job())[0]["survey"] == {"source": "unit", "min_offset": None}


def test_set_takes_the_place_of_the_file_s_keys(tmp_path):
    changes = "Iterations = 1", "method=reduced", "survey.band = [4, 6]"
    arguments = [word for change in changes for word in ("--set", change)]
    path, out = write_small_job(tmp_path), tmp_path / "run.zarr"
    assert command("invert", path, "--out", out, "--workers", 0, *arguments).returncode == 0
    job = distwri.open_run(out).job
    assert (job.inversion.iterations, job.inversion.method, job.band) == (1, "reduced", (4, 6))
    assert job.inversion.smoothing == 0.5
    assert "frequencies  5 Hz" in command("check", path, "--workers", 0, *arguments).stdout


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("file = 'a.npz'", "model.file or survey.file"),
        ("iteration = 3", "did you mean 'iterations'"),
        ("iterations", "needs a key and a value"),
        ("band = [2, 12", "not valid TOML"),
        ("iterations = many", "iterations = 'many'"),
        ("model = 3", "unknown key 'model'"),
    ],
)
def test_a_faulty_set_is_refused(tmp_path, change, words):
    result = command("invert", write_small_job(tmp_path), "--out", tmp_path / "r", "--set", change)
    assert result.returncode == 2
    assert words in result.stderr
    assert not (tmp_path / "r").exists()


def test_keys_for_files_that_are_not_read_get_a_warning(shots, tmp_path, caplog):
    rows = "".join(f"0,{source},0,{x},{x / 500}\n" for source in (0, 1) for x in range(2, 20))
    (tmp_path / "p.csv").write_text(f"source_z,source_x,receiver_z,receiver_x,time\n{rows}")
    keys = 'picks = "p.csv"\ndelay = 0.1\nwavelet = "w.npy"\nexclude_shots = [2]'
    survey = job_of(tmp_path, f"{MODEL}[survey]\n{keys}").survey
    assert "`delay` and `wavelet` have no effect" in caplog.text
    assert survey.weights.sum(axis=1).tolist() == [18, 0]
    distwri.load_survey(shots, dimensions=3, line=[[0, 0], [1, 0]])
    assert "`line` has no effect" in caplog.text


def test_quantities_may_carry_their_units(tmp_path):
    plain = "band = [4, 6500]\nmax_offset = 304.8\n[physics]"
    expected = distwri.load_job(write_small_job(tmp_path, "[physics]", plain))
    keys = 'band = [4, "6.5 kHz"]\nmax_offset = "1000ft"\n[physics]'
    edits = "[physics]", keys, "[20.0, 25.0]", '["2e4 mm", "0.025 km"]'
    assert identity(distwri.load_job(write_small_job(tmp_path, *edits))) == identity(expected)
    with pytest.raises(distwri.InputError, match="spacing has the units 'ms', which are no length"):
        distwri.load_job(write_small_job(tmp_path, "[20.0, 25.0]", '"20 ms"'))


def test_crossline_geophones_on_a_line_make_a_job_elastic(shots, tmp_path):
    text = f'{MODEL}[survey]\nfile = "{shots.name}"\nreceiver = "crossline"\n'
    assert job_of(tmp_path, text).physics.equation == "elastic"
    named = job_of(tmp_path, f'{text}[physics]\nequation = "helmholtz"')
    assert named.physics.equation == "helmholtz"
