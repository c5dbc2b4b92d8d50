"""What a release stored opens whole, is known as its job's, and goes on as the release would."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
import segyio
import xarray

import distwri
from tests.promises.released import (
    assert_begins_as_stored,
    assert_ends_as_released,
    expected_in,
    recorded,
    unpack,
)

DONE, STOPPED = recorded("*-done.zip"), recorded("*-stopped.zip")
JOBS = {
    "its file": lambda folder: distwri.load_job(folder / "job.toml"),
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
    np.testing.assert_array_equal(run.strengths, expected.get("strengths"))

    job, written = run.job, tomllib.loads((tmp_path / "job.toml").read_text())
    np.testing.assert_array_equal(job.survey.data, expected["data"])
    np.testing.assert_array_equal(job.model.values, np.load(tmp_path / "start.npy"))
    assert list(job.model.bounds) == written["model"]["bounds"]
    assert job.source == written["survey"].get("source", "unit")
    assert job.inversion == distwri.Inversion(**written["inversion"])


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
    assert_begins_as_stored(run, expected)
    with pytest.raises(distwri.InputError, match="different job"):
        distwri.invert(replace(job, min_offset=190.0), tmp_path / "run")


@pytest.mark.parametrize("job_from", JOBS)
@pytest.mark.parametrize("name", STOPPED)
def test_an_interrupted_run_ends_where_the_release_would(tmp_path, name, job_from):
    expected = expected_in(unpack(name, tmp_path))
    run = distwri.invert(JOBS[job_from](tmp_path), tmp_path / "run")
    assert run.rows > len(expected["models"])
    assert_begins_as_stored(run, expected)
    assert_ends_as_released(run, expected)


@pytest.mark.parametrize("name", recorded("auto-*.zip"))
def test_its_choices_pasted_into_the_job_give_its_model(tmp_path, name):
    expected = expected_in(unpack(name, tmp_path))
    text, choices = (tmp_path / "job.toml").read_text(), str(expected["choices"])
    for table in choices.strip().split("\n\n"):
        heading = table.splitlines()[0]
        text = text.replace(heading, table) if heading in text else f"{text}\n{table}\n"
    (tmp_path / "job.toml").write_text(text)
    job = distwri.load_job(tmp_path / "job.toml")
    assert job.inversion.schedule
    assert_ends_as_released(distwri.invert(job, tmp_path / "again"), expected)


@pytest.mark.parametrize("name", [name for name in DONE + STOPPED if "/named-" in name])
def test_a_named_method_gives_the_model_that_it_gave(tmp_path, name):
    expected = expected_in(unpack(name, tmp_path))
    run = distwri.invert(distwri.load_job(tmp_path / "job.toml"), tmp_path / "again")
    assert_ends_as_released(run, expected)
