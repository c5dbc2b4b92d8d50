"""What a release stored opens whole, is known as its job's, and goes on as the release would."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import segyio
import xarray

import distwri
from distwri.records import picking
from distwri.traveltime import delay
from distwri.traveltime.tomography import Tomography
from tests.promises.released import (
    MORE_ITERATIONS,
    RELEASES,
    assert_begins_as_stored,
    assert_ends_about_as_well,
    assert_ends_as_released,
    assert_ends_on_the_same_numbers,
    expected_in,
    job_in,
    recorded,
    unpack,
    with_choices_pasted,
    with_iterations,
)

DONE, STOPPED = recorded("*-done.zip"), recorded("*-stopped.zip")
# The automatic method of 0.1.0 chose all its stages at the outset. Later ones judge them.
UNJUDGED = [name for name in recorded("auto-*.zip") if name.startswith("0.1.0/")]
JUDGED_AND_DONE = [name for name in recorded("auto*-done.zip") if name not in UNJUDGED]
JOBS = {
    "its file": job_in,
    "the store": lambda folder: distwri.open_run(folder / "run").job,
}


@pytest.mark.parametrize("name", DONE + STOPPED)
def test_it_opens_whole(tmp_path, name):
    expected = expected_in(unpack(name, tmp_path))
    run = distwri.open_run(tmp_path / "run")
    assert (run.state, run.message) == (expected["state"], expected["message"])
    assert run.rows == len(expected["models"])
    assert_begins_as_stored(run, expected)
    np.testing.assert_array_equal(run.velocity, expected["models"][-1])
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path / "run")["velocity"], run.velocity)
    for part in ("strengths", "gains", "quality", "density"):
        np.testing.assert_array_equal(getattr(run, part), expected.get(part))
    assert run.choices == expected["choices"]
    if "said" in expected:
        assert [run.verdict, run.warnings, run.log] == json.loads(str(expected["said"]))

    job, written = run.job, tomllib.loads((tmp_path / "job.toml").read_text())
    np.testing.assert_array_equal(job.survey.data, expected.get("data"))
    np.testing.assert_array_equal(job.survey.picks, expected.get("picks"))
    if "last_gather" in expected:
        gather = job.survey.records.gather(len(job.survey.sources) - 1)
        np.testing.assert_array_equal(gather, expected["last_gather"])
    np.testing.assert_array_equal(job.model.values, np.load(tmp_path / "start.npy"))
    assert list(job.model.bounds) == written["model"]["bounds"]
    assert job.source == expected.get("source", written["survey"].get("source", "unit"))
    assert job.inversion == distwri.Inversion(**written["inversion"])


@pytest.mark.slow
@pytest.mark.parametrize("name", DONE)
def test_it_is_reported_and_exported(tmp_path, name):
    models = expected_in(unpack(name, tmp_path))["models"]
    page = distwri.write_report(tmp_path / "run", tmp_path / "report")
    assert "data:image/png" in page.read_text(encoding="utf-8")
    distwri.export(tmp_path / "run", tmp_path / "second.npy", iteration=2)
    np.testing.assert_allclose(np.load(tmp_path / "second.npy"), models[2], rtol=1e-7)
    distwri.export(tmp_path / "run", tmp_path / "last.sgy")
    with segyio.open(tmp_path / "last.sgy", ignore_geometry=True) as file:
        np.testing.assert_allclose(file.trace.raw[:].T, models[-1], rtol=1e-6)


@pytest.mark.parametrize("job_from", JOBS)
@pytest.mark.parametrize("name", DONE)
def test_a_finished_run_is_known_as_its_job(tmp_path, name, job_from):
    expected, rows = expected_in(unpack(name, tmp_path)), []
    job = JOBS[job_from](tmp_path)
    run = distwri.invert(job, tmp_path / "run", on_iteration=rows.append)
    assert (run.state, run.rows, rows) == ("done", len(expected["models"]), [])
    assert run.choices == expected["choices"]
    assert_begins_as_stored(run, expected)
    with pytest.raises(distwri.InputError, match="different job"):
        distwri.invert(replace(job, min_offset=190.0), tmp_path / "run")


@pytest.mark.parametrize(
    "job_from", ["its file", pytest.param("the store", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", STOPPED)
def test_an_interrupted_run_ends_where_the_release_would(tmp_path, name, job_from, monkeypatch):
    expected = expected_in(unpack(name, tmp_path))
    if "/schedule-" in name:
        go_on_from_the_released_onsets(name, monkeypatch)
    run = distwri.invert(JOBS[job_from](tmp_path), tmp_path / "run")
    assert run.rows > len(expected["models"])
    assert_begins_as_stored(run, expected)
    assert_ends_as_released(run, expected)


@pytest.mark.parametrize("name", recorded("problem.zip"))
def test_a_program_with_its_own_equation_opens_its_run_and_goes_on(tmp_path, name):
    expected = expected_in(unpack(name, tmp_path))
    stopped = distwri.open_run(tmp_path / "run")
    assert (stopped.state, stopped.rows) == ("cancelled", len(expected["models"]))
    np.testing.assert_array_equal(stopped.model, expected["models"][-1])
    run = distwri.invert(job_in(tmp_path), tmp_path / "run")
    assert run.rows > len(expected["models"])
    assert_begins_as_stored(run, expected)
    assert_ends_on_the_same_numbers(run, expected)


@pytest.mark.parametrize("name", JUDGED_AND_DONE)
def test_a_finished_automatic_run_takes_more_iterations(tmp_path, name):
    expected = expected_in(unpack(name, tmp_path))
    run = distwri.invert(with_iterations(job_in(tmp_path), MORE_ITERATIONS), tmp_path / "run")
    assert run.job.inversion.iterations == MORE_ITERATIONS
    assert_begins_as_stored(run, expected)
    assert_ends_about_as_well(run, expected, "extended")


def go_on_from_the_released_tomography(expected, monkeypatch):
    """The release took its first step's edge weights from round-off, so a pick's last bit moves
    that step by a thousandth. Each step must land that near, and gives way to the release's."""
    step, models = Tomography.step, expected["models"]

    def released(self, velocity, number):
        if (own := step(self, velocity, number)) is None:
            return None
        wanted = models[number + 1]
        assert np.linalg.norm(own - wanted) < 2e-3 * np.linalg.norm(wanted - models[0])
        return wanted

    monkeypatch.setattr(Tomography, "step", released)


def go_on_from_the_released_onsets(name, monkeypatch):
    """Onsets are found in another way now. They must lie near the release's, and give way to
    those. The release also took their delay, of a sixth of a period, for none."""
    if not (path := (RELEASES / name).with_name("onsets.npy")).exists():
        return
    own, released = picking.onset_picks, np.load(path)
    monkeypatch.setattr(delay, "NEGLIGIBLE", 0.2)

    def onset_picks(whitened, *arguments):
        picks, _ = own(whitened, *arguments)
        assert np.quantile(np.abs(picks - released[0]), 0.95) < 0.15 * whitened.period
        return released.copy()

    monkeypatch.setattr(picking, "onset_picks", onset_picks)


@pytest.mark.slow
@pytest.mark.parametrize("name", UNJUDGED + JUDGED_AND_DONE)
def test_its_choices_pasted_into_the_job_give_its_model(tmp_path, name, monkeypatch):
    expected = expected_in(unpack(name, tmp_path))
    job = with_choices_pasted(tmp_path, str(expected["choices"]))
    assert job.inversion.schedule
    if job.inversion.first_arrivals:
        go_on_from_the_released_onsets(name, monkeypatch)
        go_on_from_the_released_tomography(expected, monkeypatch)
    run = distwri.invert(job, tmp_path / "again")
    assert_ends_on_the_same_numbers(run, expected, "final" if name in UNJUDGED else "chosen")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in DONE + STOPPED if "/named-" in name])
def test_a_named_method_gives_the_model_that_it_gave(tmp_path, name):
    expected = expected_in(unpack(name, tmp_path))
    run = distwri.invert(distwri.load_job(tmp_path / "job.toml"), tmp_path / "again")
    assert_ends_as_released(run, expected)
