"""The shear velocity in job files."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.formats.bundle import identity, read_bundle, write_bundle
from distwri.formats.job_output import write_job
from tests.formats.model_jobs import model_from
from tests.support import small_job, write_small_job

GRID = {"shape": [11, 6], "spacing": 10}
SHEAR = 200 + 20.0 * np.arange(11)[:, None] * np.ones(6)


def elastic_from(folder, **keys):
    return model_from(folder, "elastic", **GRID | keys)


@pytest.mark.parametrize(
    "text",
    [
        "depth,vp,vs\n0,900,200\n100,1900,400",
        "Depth (m);Vs (m/s)\n0;200\n100;400",
        "z shear_velocity\n0 200\n100 400",
        "Borehole 3, Vs\n0,200\n100,400",
        "0,200\n100,400",
    ],
)
def test_a_log_gives_its_shear_column(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    np.testing.assert_allclose(elastic_from(tmp_path, velocity=900, shear="log.csv").shear, SHEAR)


def test_one_file_gives_both_velocities_in_one_unit_on_another_grid(tmp_path):
    np.savez(tmp_path / "site.npz", vp=SHEAR / 400, vs=SHEAR / 1000, rho=SHEAR)
    keys = {"file": "site.npz", "units": "km/s", "file_spacing": 10, "shear": "site.npz"}
    model = elastic_from(tmp_path, **keys, shape=[21, 11], spacing=5, shear_bounds=[100, 500])
    np.testing.assert_allclose(model.shear[::2, ::2], SHEAR)
    np.testing.assert_allclose(model.values, 2.5 * model.shear)


def test_a_number_follows_the_units_too(tmp_path):
    assert (elastic_from(tmp_path, velocity=0.9, shear=0.3, units="km/s").shear == 300).all()
    assert (elastic_from(tmp_path, bounds=[200, 3200], shear=0.3, units="km/s").shear == 300).all()
    with pytest.raises(distwri.InputError, match=r'of `shear` run from 0\.3 .* add units = "'):
        elastic_from(tmp_path, velocity=900, shear=0.3)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"shear": 200}, 500),
        ({"shear": 400}, 400 * 3**0.5),
        ({"shear": 700}, 1000),
        ({"shear_bounds": [100, 900]}, 500),
        ({"shear_bounds": [400, 900]}, 400 * 3**0.5),
    ],
)
def test_a_start_from_bounds_alone_makes_room_for_the_shear(tmp_path, keys, expected):
    np.testing.assert_allclose(elastic_from(tmp_path, bounds=[250, 1000], **keys).values, expected)


@pytest.mark.parametrize("start", [{"bounds": [250, 1000]}, {"velocity": 1000}])
def test_a_shear_with_no_room_is_refused(tmp_path, start):
    with pytest.raises(distwri.InputError, match="at most the P velocity over √2, but is 710"):
        elastic_from(tmp_path, **start, shear=710)


@pytest.mark.parametrize("line", ['shear = "absent.npy"', "shear_bounds = [100, 900]"])
def test_an_acoustic_job_file_is_told_what_shear_needs(tmp_path, line):
    with pytest.raises(distwri.InputError, match='needs equation = "elastic"'):
        distwri.load_job(write_small_job(tmp_path, "[model]", f"[model]\n{line}"))


def test_an_acoustic_job_in_python_is_told_the_same():
    job = small_job()
    with pytest.raises(distwri.InputError, match='`shear` needs equation = "elastic"'):
        replace(job, model=replace(job.model, shear=900))


def test_written_jobs_and_uploads_keep_the_shear(tmp_path):
    job = small_job()
    model = replace(job.model, shear=job.model.values / 2, shear_bounds=(300, 2000))
    job = distwri.Job(model, job.survey, distwri.Physics(equation="elastic"))
    distwri.save_survey(job.survey, survey := tmp_path / "survey.npz")
    write_job(job, tmp_path, str(survey))
    with (tmp_path / "job.zip").open("wb") as file:
        write_bundle(tmp_path / "job.toml", file)
    uploaded = read_bundle(tmp_path / "job.zip", str, np.inf)
    np.testing.assert_array_equal(uploaded.model.shear, model.shear)
    assert identity(uploaded) == identity(job)
