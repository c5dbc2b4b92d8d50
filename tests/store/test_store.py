import json
import shutil
import warnings
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import xarray

import distwri
from distwri.inversion.description import description_of
from distwri.store.writer import RunWriter
from tests.inversion.test_invert import stop_at
from tests.support import assert_same_run, small_job, with_settings


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "run.zarr"
    distwri.invert(small_job(), path)
    return path


def test_xarray_opens_it_without_a_warning(finished):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        root, history = xarray.open_zarr(finished), xarray.open_zarr(finished, group="history")
    assert root["velocity"].dims == ("z", "x")
    assert root["x"].values.tolist() == list(range(0, 326, 25))
    assert (root.attrs["format_version"], root.attrs["state"]) == (2, "done")
    assert root.attrs["job"]["inversion"]["penalty"] == 0.1
    assert root.attrs["versions"]["distwri"] == distwri.__version__
    assert history["iteration"].values.tolist() == list(range(7))
    for total in ("evaluations", "pde_solves", "seconds"):
        assert (np.diff(history[total]) > 0).all()


def test_every_model_is_kept_and_matches_its_row(finished):
    run = distwri.open_run(finished)
    np.testing.assert_array_equal(run.models[-1], run.velocity)
    with distwri.Objective(run.job) as objective:
        values = [objective.evaluate(1e6 / velocity**2).value for velocity in run.models.values]
    np.testing.assert_allclose(values, run.history["objective"], rtol=1e-9)


def test_a_finished_run_and_a_different_job_change_nothing(finished):
    before, job = contents(finished), small_job()
    assert distwri.invert(job, finished).state == "done"
    with pytest.raises(distwri.InputError, match=r"different job.*\[inversion\] penalty"):
        distwri.invert(with_settings(job, penalty=1), finished)
    with pytest.raises(distwri.InputError, match=r"different job.*data"):
        distwri.invert(replace(job, survey=replace(job.survey, data=2 * job.survey.data)), finished)
    assert contents(finished) == before


@pytest.mark.parametrize("name", ["notes.txt", "zarr.json"])
def test_a_folder_of_other_things_is_refused(tmp_path, name):
    (tmp_path / name).write_text("{}")
    for place in (tmp_path, tmp_path / name):
        with pytest.raises(distwri.InputError, match="not a distwri run"):
            distwri.invert(small_job(), place)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_newer_format_is_refused(tmp_path, finished):
    root = json.loads((finished / "zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(distwri.InputError, match="upgrade"):
        distwri.open_run(tmp_path)


def test_a_second_writer_is_refused(tmp_path):
    def intrude(row):
        with pytest.raises(distwri.InputError, match="another run"):
            distwri.invert(small_job(), tmp_path)

    assert distwri.invert(small_job(), tmp_path, on_iteration=intrude).state == "done"


@pytest.fixture(scope="module")
def stopped_twice(tmp_path_factory):
    path = tmp_path_factory.mktemp("stopped")
    for iteration in (2, 4):
        with pytest.raises(KeyboardInterrupt):
            distwri.invert(small_job(), path, on_iteration=stop_at(iteration))
    return path


@pytest.mark.parametrize("part", ["c/0", "zarr.json"])
@pytest.mark.parametrize(
    "damage",
    [lambda raw: raw[:-9], lambda raw: bytes([raw[0] ^ 1]) + raw[1:], None],
    ids=["cut", "flipped", "lost"],
)
def test_a_damaged_checkpoint_gives_way_to_the_one_before(
    tmp_path, caplog, finished, stopped_twice, part, damage
):
    shutil.copytree(stopped_twice, tmp_path, dirs_exist_ok=True)
    file = tmp_path / "checkpoints" / "4" / part
    file.write_bytes(damage(file.read_bytes())) if damage else file.unlink()
    assert_same_run(distwri.invert(small_job(), tmp_path), distwri.open_run(finished))
    assert "checkpoint 4 is damaged; going back to checkpoint" in caplog.text


def test_maps_of_the_result_are_committed_with_it_and_withdrawn_with_it(tmp_path):
    job, coverage = with_settings(small_job(), iterations=0), np.linspace(0, 1, 11 * 14)
    distwri.invert(job, tmp_path)
    with closing(RunWriter(tmp_path, description_of(job))) as writer:
        writer.begin()
        writer.finish("done", "", maps={"coverage": coverage})
    np.testing.assert_allclose(distwri.open_run(tmp_path).coverage.ravel(), coverage, rtol=1e-6)
    assert xarray.open_zarr(tmp_path)["coverage"].dims == ("z", "x")
    with closing(RunWriter(tmp_path, description_of(small_job()))) as writer:
        writer.begin()
    assert distwri.open_run(tmp_path).coverage is None
