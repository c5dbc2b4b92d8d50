"""Thomsen's parameters and a reference in job files, and their way into stores and uploads."""

import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import distwri
from distwri.formats.bundle import identity, read_bundle, write_bundle
from distwri.formats.job_output import write_job
from distwri.job.job import describe
from distwri.job.unused import warn_of_unused_keys
from distwri.store.layout import labelled_as
from distwri.store.sections import plane_of
from tests.formats.model_jobs import model_from
from tests.support import anisotropic_job, small_job

GRID = {"velocity": 2000, "shape": [5, 7], "spacing": 10}
SIGNED = np.linspace(-0.1, 0.1, 5)[:, None] + np.zeros(7)
WELL = distwri.Well([(20, 100), (90, 100)], [2000, 2100])


def test_numbers_of_any_sign_and_a_reference_in_the_jobs_units(tmp_path):
    keys = {"epsilon": 0, "delta": -0.05, "tilt": -20, "reference": 2.5, "units": "km/s"}
    model = model_from(tmp_path, **GRID | keys | {"velocity": 2})
    found = [getattr(model, key)[2, 3] for key in ("epsilon", "delta", "tilt", "reference")]
    assert found == [0, -0.05, -20, 2500]


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
def test_one_file_may_hold_them_all(tmp_path, name):
    arrays = {"vp": 2000 + SIGNED, "epsilon": SIGNED, "other": -SIGNED}
    np.savez(tmp_path / "a.npz", **arrays)
    savemat(tmp_path / "a.mat", arrays)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
    model = model_from(tmp_path, **GRID, epsilon=name, delta=f"{name}:other", reference=name)
    assert_array_equal([model.reference, model.epsilon, model.delta], list(arrays.values()))


def test_a_profile_may_pass_through_zero_and_state_its_units(tmp_path):
    rows = "".join(f"{z},{z / 2 - 10},{z / 200 - 0.1},{z / 100}\n" for z in range(41))
    (tmp_path / "a.csv").write_text("depth,epsilon (%),delta,tilt (rad)\n" + rows)
    model = model_from(tmp_path, **GRID, epsilon="a.csv", delta="a.csv", tilt="a.csv")
    assert_allclose([model.epsilon, model.delta], [SIGNED, SIGNED], atol=1e-12)
    assert_allclose(model.tilt[-1], np.degrees(0.4))


def test_another_grid_with_blank_air(tmp_path):
    np.save(tmp_path / "v.npy", np.full((5, 7), 2000))
    np.save(tmp_path / "d.npy", np.where(SIGNED < -0.07, np.nan, SIGNED))
    (tmp_path / "ground.csv").write_text("x,z\n0,8\n60,8\n")
    keys = {"file": "v.npy", "file_spacing": 10, "spacing": 5, "surface": "ground.csv"}
    delta = model_from(tmp_path, **keys, delta="d.npy").delta
    assert_allclose(delta[:, 3], np.linspace(-0.1, 0.1, 9).clip(-0.05), atol=1e-12)


def test_percent_is_refused(tmp_path):
    with pytest.raises(distwri.InputError, match=r"epsilon.*as a fraction \(10% is 0\.1\)"):
        model_from(tmp_path, **GRID, epsilon=12)


@pytest.mark.parametrize(
    ("keys", "physics", "receiver", "words"),
    [
        ({"epsilon": 0.1}, {"equation": "elastic"}, None, '`epsilon`.*equation = "elastic"'),
        ({"tilt": 0}, {"equation": "diffusion"}, None, '`tilt`.*equation = "diffusion"'),
        ({"delta": 0.1}, {"scheme": "five-point"}, None, '`delta`.*scheme = "five-point"'),
        ({"wells": [WELL]}, {"equation": "diffusion"}, None, "`wells` are logs of velocity"),
        ({"blind_wells": WELL}, {"equation": "elastic"}, "crossline", "`blind_wells`.*SH waves"),
    ],
)
def test_physics_that_has_no_use_for_them_is_refused(keys, physics, receiver, words):
    model, survey = small_job().model, replace(small_job().survey, receiver=receiver)
    with pytest.raises(distwri.InputError, match=words):
        distwri.Job(replace(model, **keys), survey, distwri.Physics(**physics))


def test_other_axes_are_refused():
    survey = distwri.Survey([5.0], [[10.0]], [[30.0]])
    with pytest.raises(distwri.InputError, match="`epsilon` needs a 2-D or 3-D model"):
        distwri.Job(distwri.Model(np.full(9, 2000), 10, epsilon=0.1), survey)
    with pytest.raises(
        distwri.InputError, match=r"is 2-D, but the model needs rows of \(z, y, x\)"
    ):
        distwri.Model(np.full((3, 3, 3), 2000), 100, wells=[WELL])


def test_a_tilt_alone_gets_a_warning(caplog):
    warn_of_unused_keys(anisotropic_job())
    assert not caplog.text
    warn_of_unused_keys(distwri.Job(replace(small_job().model, tilt=10), small_job().survey))
    assert "`tilt` has no effect" in caplog.text


def test_an_upload_and_a_written_job_are_the_same_job(tmp_path):
    job = anisotropic_job()
    with (upload := tmp_path / "job.zip").open("wb") as file:
        write_bundle(job, file)
    assert identity(read_bundle(upload, Path, np.inf)) == identity(job)
    distwri.save_survey(job.survey, survey := tmp_path / "survey.npz")
    write_job(job, tmp_path, str(survey))
    assert identity(distwri.load_job(tmp_path / "job.toml")) == identity(job)
    renamed = [replace(well, name="other") for well in job.model.blind_wells]
    assert identity(replace(job, model=replace(job.model, blind_wells=renamed))) != identity(job)


def test_a_job_without_them_says_nothing_of_them():
    tables, arrays = describe(small_job())
    assert list(tables["model"]) == ["spacing", "origin", "bounds", "fixed_above"]
    assert arrays.keys().isdisjoint(["epsilon", "reference", "wells", "blind_wells"])


def test_check_has_a_line_on_each():
    lines = str(distwri.check(anisotropic_job(), workers=0)).splitlines()
    assert "anisotropy   given; delta -0.05 to 0.05, tilt 10 to 10 degrees" in lines
    assert "wells        A (z 20 to 100 m), B (z 40 to 60 m) and C (blind, z 40 to 60 m)" in lines


@pytest.mark.slow
def test_a_run_keeps_them_and_gives_them_to_the_next_job(tmp_path):
    job = anisotropic_job()
    run = distwri.invert(job, store := tmp_path / "run.zarr")
    assert identity(run.job) == identity(job)
    assert_array_equal([run.epsilon, run.delta], [np.zeros((11, 14)), job.model.delta])
    assert_allclose(plane_of(run, "delta", 0, 0, 0)[0], run.delta, atol=1e-8)
    attributes = json.loads((store / "zarr.json").read_text())["attributes"]
    assert labelled_as(attributes, 2)["format_version"] == 3
    distwri.export(store, tmp_path / "delta.sgy", variable="delta", iteration=0)
    model = model_from(tmp_path, file="run.zarr", epsilon="delta.sgy")
    assert_allclose(model.epsilon, run.delta, atol=1e-8)
    assert_array_equal([model.delta, model.tilt], [job.model.delta, job.model.tilt])
