"""An elastic job's way in and out: its unknowns, its store, its exports and the service."""

import io
from dataclasses import replace

import httpx
import numpy as np
import pytest
import xarray

import distwri
from distwri.formats.bundle import identity, read_bundle, write_bundle
from distwri.formats.job_output import write_job
from distwri.job.job import describe
from tests.support import command, small_job, with_settings

JOB_FILE = """
[model]
{model}
shape = [9, 17]
spacing = 1.0
bounds = [300.0, 1500.0]

[survey]
file = "survey.npz"

[physics]
equation = "elastic"

[inversion]
method = "reduced"
iterations = 1

[solver]
engine = "superlu"
"""
UNIFORM = "velocity = 600.0\nshear = 250.0"


def write_elastic_job(folder, receiver=("vertical", "horizontal")):
    stations = [(0, x) for x in range(1, 16, 2)]
    geometry = distwri.Survey([20.0], [(0, 2), (0, 14)], stations)
    distwri.save_survey(geometry, folder / "survey.npz")
    (folder / "job.toml").write_text(JOB_FILE.format(model="velocity = 640.0\nshear = 260.0"))
    survey = distwri.load_survey(folder / "survey.npz", receiver=receiver)
    measured = distwri.simulate(replace(distwri.load_job(folder / "job.toml"), survey=survey))
    distwri.save_survey(measured, folder / "survey.npz")
    (folder / "job.toml").write_text(JOB_FILE.format(model=UNIFORM))
    return folder / "job.toml"


def started_from(folder, model):
    (folder / "next.toml").write_text(JOB_FILE.format(model=model))
    return distwri.load_job(folder / "next.toml").model


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elastic")
    done = command(
        "invert", write_elastic_job(folder), "--out", folder / "run.zarr", "--workers", 0
    )
    assert done.returncode == 0, done.stderr
    return folder


def test_the_store_holds_vs_as_it_holds_vp(folder):
    run, stored = distwri.open_run(folder / "run.zarr"), xarray.open_zarr(folder / "run.zarr")
    assert stored["shear_velocity"].attrs == stored["velocity"].attrs == {"units": "m/s"}
    assert stored["shear_velocity"].dims == stored["velocity"].dims == ("z", "x")
    assert 250 < run.shear_velocity.mean() < 260
    assert list(run.values) == ["velocity", "shear"]
    np.testing.assert_array_equal(run.values["shear"], stored["shear_velocity"])


@pytest.mark.parametrize(("name", "file"), [("shear_velocity", "vs.npy"), ("shear", "vs.sgy")])
def test_an_exported_vs_starts_another_job(folder, name, file):
    done = command("export", folder / "run.zarr", "--out", folder / file, "--variable", name)
    assert done.returncode == 0, done.stderr
    model = started_from(folder, f'velocity = 600.0\nshear = "{file}"')
    np.testing.assert_allclose(model.shear, distwri.open_run(folder / "run.zarr").shear_velocity)


def test_a_run_starts_another_job_with_both_velocities(folder):
    run, model = distwri.open_run(folder / "run.zarr"), started_from(folder, 'file = "run.zarr"')
    np.testing.assert_array_equal([model.values, model.shear], [run.velocity, run.shear_velocity])
    assert (started_from(folder, 'file = "run.zarr"\nshear = 200').shear == 200).all()


@pytest.mark.slow
def test_a_run_of_sh_waves_holds_only_vs(tmp_path):
    job = distwri.load_job(write_elastic_job(tmp_path, "crossline"))
    run = distwri.invert(job, tmp_path / "run.zarr", workers=0)
    assert list(run.values) == ["shear"]
    model = started_from(tmp_path, 'velocity = 600.0\nshear = "run.zarr"')
    np.testing.assert_array_equal(model.shear, run.shear_velocity)
    with pytest.raises(distwri.InputError, match="choose one of its arrays"):
        started_from(tmp_path, 'file = "run.zarr"')
    with pytest.raises(distwri.InputError, match='the name of Vs is "shear"'):
        with_settings(job, unknowns=["velocity"])


@pytest.mark.slow
@pytest.mark.parametrize(("found", "held"), [("velocity", "shear"), ("shear", "velocity")])
def test_a_named_method_finds_only_the_unknowns_that_are_named(folder, tmp_path, found, held):
    both = distwri.load_job(folder / "job.toml")
    job = replace(both, inversion=both.inversion.replace(unknowns=[found]).replace(history=5))
    run, starts = distwri.invert(job, tmp_path / "run", workers=0), {"velocity": 600, "shear": 250}
    assert (run.values[held] == starts[held]).all()
    assert (run.values[found] != starts[found]).any()
    assert distwri.invert(run.job, tmp_path / "run", workers=0).rows == run.rows
    with pytest.raises(distwri.InputError, match="unknowns"):
        distwri.invert(replace(both, inversion=both.inversion.replace(history=5)), tmp_path / "run")


def test_a_named_velocity_survives_job_files_and_uploads(folder, tmp_path):
    both = distwri.load_job(folder / "job.toml")
    job = replace(both, inversion=both.inversion.replace(unknowns=["velocity"]))
    write_job(job, tmp_path, str(folder / "survey.npz"))
    with (tmp_path / "job.zip").open("wb") as file:
        write_bundle(tmp_path / "job.toml", file)
    uploaded = read_bundle(tmp_path / "job.zip", str, np.inf)
    assert identity(uploaded) == identity(job) != identity(both)


def test_to_name_the_velocity_changes_no_acoustic_job():
    plain, named = with_settings(small_job()), with_settings(small_job(), unknowns=["velocity"])
    assert describe(named)[0] == describe(plain)[0]


@pytest.mark.parametrize("unknowns", [["velocity"], ["shear"], ["velocity", "quality"]])
def test_the_automatic_method_holds_neither_velocity(folder, unknowns):
    job = distwri.load_job(folder / "job.toml")
    with pytest.raises(distwri.InputError, match="always finds both Vp and Vs"):
        replace(job, inversion=distwri.Inversion(unknowns=unknowns))


@pytest.mark.slow
def test_the_service_gives_vs(folder, tmp_path, processes):
    job = distwri.load_job(folder / "job.toml")
    job = replace(job, inversion=job.inversion.replace(unknowns=["velocity"]))
    client = processes.service("--workers", 0).client
    ids = [client.submit(each) for each in (folder / "job.toml", job)]
    both, held = (client.result(each, tmp_path / each) for each in ids)
    local = distwri.open_run(folder / "run.zarr")
    np.testing.assert_allclose(both.shear_velocity, local.shear_velocity)
    assert (held.shear_velocity == 250).all()

    def get(route):
        return httpx.get(
            f"{client.url}/jobs/{ids[0]}/{route}", headers=client._headers, timeout=None
        )

    assert get("variables").json() == ["velocity", "shear_velocity", "coverage", "shear_coverage"]
    served = np.load(io.BytesIO(get("model.npy?variable=shear_velocity").content))
    np.testing.assert_array_equal(served, both.shear_velocity)
    plane = np.frombuffer(get("plane?variable=shear&iteration=1").content, "<f4")
    np.testing.assert_allclose(plane, served.ravel(), rtol=1e-6)
    assert get("model.png?variable=shear_velocity").content.startswith(b"\x89PNG")
