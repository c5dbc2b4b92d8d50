from dataclasses import replace

import numpy as np
import pytest
import segyio

import distwri
from distwri.formats.node_gathers import exchanged
from distwri.inversion.passband import Passband
from tests import shot_line as line
from tests.formats.record_bytes import gathers_of
from tests.small_site import recorded, site_job
from tests.support import command, problem_of, relative_error, small_job, with_settings

BAND = 5.0, 13.0


def in_band(traces, band=BAND, interval=line.INTERVAL):
    rows = traces.reshape(-1, traces.shape[-1])
    return Passband(*band).filtered(rows, interval).reshape(traces.shape)


def contents(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:], [dict(each) for each in file.header], dict(file.bin)


@pytest.fixture(scope="module")
def shuffled(tmp_path_factory):
    """A run of unsorted SEG-Y with a dead trace and an excluded shot, whose file is then moved."""
    folder, traces = tmp_path_factory.mktemp("shuffled"), line.clean_traces().copy()
    traces[0, 5] = 0
    pairs = line.write_shuffled(folder / "first.sgy", traces)
    survey = distwri.load_survey(folder / "first.sgy", exclude_shots=[101])
    run = distwri.invert(line.job_of(survey), folder / "run.zarr")
    return run, (folder / "first.sgy").rename(folder / "records.sgy"), pairs


def test_every_trace_is_predicted_under_its_own_header(shuffled, tmp_path):
    run, records, pairs = shuffled
    out, wavelet = tmp_path / "out.sgy", tmp_path / "wavelet.txt"
    words = "--band", "5,13", "--wavelet", wavelet, "--workers", 0
    done = command("predict", run.location, "--out", out, *words)
    assert (done.returncode, "warning" in done.stderr) == (0, False)
    (traces, headers, binary), (_, expected, expected_binary) = contents(out), contents(records)
    assert headers == expected
    assert binary == expected_binary | {segyio.BinField.Format: 5}
    assert out.read_bytes()[:3200] == records.read_bytes()[:3200]
    truth = in_band(line.clean_traces())[tuple(pairs.T)]
    errors = np.linalg.norm(traces - truth, axis=1) / np.linalg.norm(truth, axis=1)
    assert errors[pairs[:, 0] >= 0].max() < 0.05
    assert not traces[pairs[:, 0] < 0].any()
    found = np.loadtxt(wavelet)
    found, true = np.pad([found, line.ricker(line.INTERVAL * np.arange(len(found)))], ((0,), (40,)))
    assert relative_error(in_band(found), in_band(true)) < 0.05


def test_what_cannot_be_predicted_is_refused_before_any_file_is_written(shuffled, tmp_path):
    run, out = shuffled[0], tmp_path / "out.sgy"
    line.write_shuffled(other := tmp_path / "other.sgy", 2 * line.clean_traces())
    for options, words in (
        ({"shots": [0]}, "from 1 to 3"),
        ({"shots": [1.5]}, "whole numbers"),
        ({"band": [9, 4]}, "two rising"),
        ({"band": [4, 70]}, "only frequencies below 62.5"),
        ({"band": [4, 55]}, "cannot carry"),
        ({"wavelet": tmp_path / "wavelet.sgy"}, ".txt or .csv"),
        ({"like": other}, "does not hold the run's records"),
        ({"out": other}, "exists"),
        ({"out": tmp_path / "out.csv"}, "no place for time records"),
    ):
        with pytest.raises(distwri.InputError, match=words):
            distwri.predict(run, **{"out": out} | options)
    assert "1,5,10-20" in command("predict", run.location, "--out", out, "--shots", "3-1").stderr
    assert list(tmp_path.iterdir()) == [other]


@pytest.mark.slow
def test_residuals_of_some_shots_keep_the_order_and_equal_those_on_workers(
    shuffled, tmp_path, shared_pool
):
    run, records, pairs = shuffled
    distwri.predict(run, out := tmp_path / "out.sgy", shots=[1, 3], residual=True)
    first_seen = list(dict.fromkeys(pairs[pairs[:, 0] >= 0, 0].tolist()))
    kept = np.flatnonzero(np.isin(pairs[:, 0], first_seen[::2]))
    (traces, headers, _), (given, expected, _) = contents(out), contents(records)
    assert headers == [expected[each] for each in kept]
    assert np.linalg.norm(traces) < 0.03 * np.linalg.norm(given[kept])
    client = shared_pool(3).client
    distwri.predict(run, out, residual=True, overwrite=True, scheduler=client)
    np.testing.assert_allclose(contents(out)[0][kept], traces, atol=1e-6 * abs(given).max())


@pytest.mark.slow
def test_gains_polarities_and_the_line_source_correction_are_undone(tmp_path):
    gains = np.array([1, 1, 2, 1, -1, 1, 0.5, 1, 1])[:, None]
    survey = line.survey_of(line.clean_traces() * gains)
    job = line.job_of(survey, iterations=1, gains="channel", misfit="phase")
    found = distwri.predict(distwri.invert(job, tmp_path / "gains"), band=BAND)
    assert relative_error(gathers_of(found), in_band(line.clean_traces() * gains)) < 0.05

    # A point source's far field, but for a filter that the wavelet takes up.
    of_points = line.clean_traces() / np.sqrt(survey.offsets)[..., None]
    job = line.job_of(line.survey_of(of_points, point_to_line=2000.0))
    found = distwri.predict(distwri.invert(job, tmp_path / "points"), band=BAND)
    assert found.records.point_to_line is None
    assert relative_error(gathers_of(found), in_band(of_points)) < 0.05


@pytest.mark.slow
def test_node_gathers_of_a_run_of_spectra_come_back_as_shots(tmp_path):
    pairs = line.write_shuffled(records := tmp_path / "in.sgy", line.clean_traces(), order="<")
    survey = distwri.load_survey(records, reciprocal=True, frequencies=[7.0, 10.0])
    settings = distwri.Inversion(method="penalty", iterations=0)
    job = distwri.Job(line.MODEL, survey, inversion=settings, source="estimate")
    run, out = distwri.invert(job, tmp_path / "run"), tmp_path / "out.sgy"
    assert relative_error(distwri.predict(run).data, exchanged(survey).data) < 0.03
    with pytest.raises(distwri.InputError, match="name them with `like`"):
        distwri.predict(run, out)
    found = distwri.predict(run, out, like=records, shots=[1], band=BAND)
    own = pairs[pairs[:, 0] == pairs[0, 0]]
    traces, headers, binary = contents(out)
    assert [each[segyio.TraceField.TraceNumber] - 1 for each in headers] == own[:, 1].tolist()
    assert binary[segyio.BinField.LineNumber] == 42
    assert relative_error(traces, in_band(line.clean_traces())[tuple(own.T)]) < 0.05
    assert (found.reciprocal, found.sources.tolist()) == (False, [list(line.SOURCES[own[0, 0]])])


@pytest.mark.slow
def test_an_early_wavelet_is_read_back_with_its_delay_in_anisotropic_rock(tmp_path, caplog):
    model = replace(line.MODEL, epsilon=0.2, delta=0.05)
    traces = line.simulated(model)
    run = distwri.invert(line.job_of(line.survey_of(traces, delay=-0.16), model), tmp_path / "run")
    wavelet = tmp_path / "wavelet.csv"
    found = distwri.predict(run, tmp_path / "out.sgy", band=BAND, wavelet=wavelet)
    assert "built from its geometry" in caplog.text
    assert relative_error(gathers_of(found), in_band(traces)) < 0.05
    lead = float(wavelet.read_text().partition("begins ")[2].split()[0])
    (tmp_path / "job.toml").write_text(
        "[model]\nvelocity = 2000.0\nshape = [12, 29]\nspacing = 20.0\n[survey]\nfile = 'out.sgy'\n"
        "wavelet = 'wavelet.csv'\nwavelet_interval = 0.008\n"
    )
    samples = distwri.load_job(tmp_path / "job.toml").survey.wavelet_samples
    true = line.ricker(line.INTERVAL * np.arange(len(samples)), peak=lead)
    assert relative_error(*in_band(np.pad([samples, true], ((0,), (40,))))) < 0.05


@pytest.mark.slow
def test_one_shot_of_a_large_survey_has_the_given_wavelet(tmp_path, monkeypatch):
    monkeypatch.setattr("distwri.api.predict._FEW_TRACES", 0)
    monkeypatch.setattr("distwri.api.predict.TYPICAL_SHOTS", 1)
    timed = {"wavelet_samples": line.ricker(0.002 * np.arange(180)), "wavelet_interval": 0.002}
    survey = replace(line.survey_of(3 * line.clean_traces()), **timed)
    for misfit, scale in ((None, 1), ("phase-only", 3)):
        job = line.job_of(survey, source="unit", misfit=misfit)
        found = distwri.predict(distwri.invert(job, tmp_path / str(scale)), shots=[3], band=BAND)
        assert relative_error(gathers_of(found), scale * in_band(line.clean_traces()[2:])) < 0.03


@pytest.mark.slow
def test_an_elastic_run_leaves_little_but_the_noise(tmp_path):
    survey = recorded(in_time=True)
    run = distwri.invert(site_job(survey=survey, gains="offset"), tmp_path / "run")
    left = gathers_of(distwri.predict(run, residual=True, band=(10, 24)))
    far = survey.offsets > 3  # nearer, the simulated records depend on their meshes
    given = in_band(gathers_of(survey), (10, 24), 0.004)
    assert np.linalg.norm(left[far]) < 0.1 * np.linalg.norm(given[far])


@pytest.mark.slow
def test_spectra_are_those_of_the_result_and_other_runs_are_refused(tmp_path):
    job = with_settings(small_job(), iterations=1)
    run = distwri.invert(job, tmp_path / "run")
    expected = distwri.simulate(replace(job, model=replace(job.model, values=run.velocity))).data
    left = distwri.predict(run, residual=True, shots=[2, 4], band=(6, 8)).data
    np.testing.assert_allclose(left, (job.survey.data - expected)[1:, [1, 3]], rtol=1e-8)
    problem = distwri.invert(problem_of(with_settings(job, iterations=0)), tmp_path / "problem")
    with pytest.raises(distwri.InputError, match="was run from a Problem"):
        distwri.predict(problem)
    stations = job.survey.sources, job.survey.receivers
    picks = distwri.Survey([], *stations, picks=job.survey.offsets / 2200)
    picked = distwri.Job(job.model, picks, inversion=distwri.Inversion(iterations=0))
    with pytest.raises(distwri.InputError, match="picks alone"):
        distwri.predict(distwri.invert(picked, tmp_path / "picks"))
