"""A run that does not copy its records, and what it does when those move, change or go."""

import json
import math
import os
import pickle
import shutil
import zipfile
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.formats import reference
from distwri.formats.bundle import identity, read_bundle, write_bundle
from distwri.formats.shots.gathers import FileGathers
from distwri.service import admitting
from distwri.service.backend import Backend
from distwri.service.intake import Intake
from distwri.service.queue import JobQueue
from distwri.service.settings import ServiceSettings
from tests.recorded import trial_job
from tests.store.test_stored_records import packed, store
from tests.support import small_job, write_small_job

SHOTS, SAMPLES = 40, 400


def write_recorded_job(folder, name="records.sgy", key="copy_records = false", save=True):
    """A job that takes its spectra from muted records, which are noise."""
    receivers, (first, *_, last) = small_job().survey.receivers, small_job().survey.sources
    if save:
        traces = np.random.default_rng(0).standard_normal((SHOTS, len(receivers), SAMPLES), "f4")
        sources = np.linspace(first, last, SHOTS).round(1)
        survey = distwri.Survey([], sources, receivers, records=distwri.Records(traces, 0.004))
        distwri.save_survey(survey, name if "://" in str(name) else folder / name)
    return write_small_job(folder, '"survey.npz"', f"'{name}'\n{key}", '"penalty"', '"auto"')


def assert_same_traces(job, expected):
    for shot in (0, 7, SHOTS - 1):
        found, wanted = (each.survey.records.gather(shot) for each in (job, expected))
        np.testing.assert_array_equal(found, wanted)


def version_of(path):
    return json.loads((path / "zarr.json").read_text())["attributes"]["format_version"]


def scale_one_shot(path, shot):
    traces = np.memmap(path, ">f4", "r+", 3600).reshape(SHOTS, -1, 60 + SAMPLES)
    traces[shot, :, 60:] *= 2
    traces.flush()


@pytest.mark.parametrize("name", ["records.sgy", "records.npz", "records.zarr"])
def test_the_store_and_its_inputs_find_the_records(tmp_path, name):
    job = distwri.load_job(write_recorded_job(tmp_path, name))
    run = store(job, tmp_path / "run")
    assert not (tmp_path / "run/inputs/traces").exists()
    assert version_of(tmp_path / "run") == 3
    assert_same_traces(pickle.loads(pickle.dumps(run.job)), job)
    store(run.job, tmp_path / "run")
    again = replace(job, survey=distwri.load_survey(tmp_path / "run/inputs"))
    assert_same_traces(again, job)
    assert identity(again) == identity(job)


@pytest.mark.parametrize(
    ("key", "most", "copies"),
    [("", 10**6, True), ("", 10, False), ("copy_records = true", 10, True)],
)
def test_the_size_decides_unless_the_key_does(tmp_path, monkeypatch, key, most, copies):
    monkeypatch.setattr(reference, "MOST_COPIED_SAMPLES", most)
    store(distwri.load_job(write_recorded_job(tmp_path, key=key)), tmp_path / "run")
    assert (tmp_path / "run/inputs/traces").exists() == copies
    assert version_of(tmp_path / "run") == (2 if copies else 3)


def test_loading_reads_no_shot_and_storing_only_a_few(tmp_path, monkeypatch):
    job_file, read, plain = write_recorded_job(tmp_path), [], FileGathers.__getitem__
    monkeypatch.setattr(FileGathers, "__getitem__", lambda *a: read.append(a[1]) or plain(*a))
    job = distwri.load_job(job_file)
    assert not read
    store(job, tmp_path / "run")
    assert len(read) == 16


def test_a_run_with_a_copy_takes_the_same_job_without_one(tmp_path):
    copying = distwri.load_job(write_recorded_job(tmp_path, key=""))
    referring = distwri.load_job(write_recorded_job(tmp_path, save=False))
    store(copying, tmp_path / "copy")
    store(referring, tmp_path / "copy")
    assert version_of(tmp_path / "copy") == 2
    store(referring, tmp_path / "reference")
    with pytest.raises(distwri.InputError, match="copy_records = false"):
        store(copying, tmp_path / "reference")


def test_an_edit_of_any_one_shot_is_noticed(tmp_path):
    job_file = write_recorded_job(tmp_path)
    run = store(distwri.load_job(job_file), tmp_path / "run")
    scale_one_shot(tmp_path / "records.sgy", 1)  # which is not among those that are read whole
    with pytest.raises(distwri.InputError, match=r"records\.sgy: has changed"):
        _ = run.job
    with pytest.raises(distwri.InputError, match=r"records\.sgy are not those that it read"):
        store(distwri.load_job(job_file), tmp_path / "run")


def test_an_edit_that_keeps_the_files_date_is_noticed_on_reading(tmp_path):
    run = store(distwri.load_job(write_recorded_job(tmp_path)), tmp_path / "run")
    before = (path := tmp_path / "records.sgy").stat()
    scale_one_shot(path, 1)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(distwri.InputError, match=r"records\.sgy: these are no longer"):
        run.job.survey.records.gather(0)


@pytest.mark.slow
def test_a_finished_run_opens_without_its_records_and_finds_them_again(tmp_path, caplog):
    job = trial_job(iterations=1, stages=[[3.0]])
    distwri.save_survey(job.survey, tmp_path / "here.sgy")

    def reading(name):
        return replace(job, survey=distwri.load_survey(tmp_path / name, copy_records=False))

    rows = distwri.invert(reading("here.sgy"), tmp_path / "run").rows
    shutil.copy(tmp_path / "here.sgy", tmp_path / "there.sgy")
    (tmp_path / "here.sgy").unlink()
    run = distwri.open_run(tmp_path / "run")
    assert run.verdict and run.history.sizes["iteration"] == rows
    distwri.export(tmp_path / "run", tmp_path / "model.npy")
    assert "here.sgy: is gone" in distwri.write_report(run.location, tmp_path / "a").read_text()
    with pytest.raises(distwri.InputError, match=r"here\.sgy: is gone"):
        distwri.uncertainty(run.location)

    assert distwri.invert(reading("there.sgy"), tmp_path / "run").rows == rows
    assert "there.sgy: moved or written since" in caplog.text
    assert "is gone" not in distwri.write_report(run.location, tmp_path / "b").read_text()
    chosen = distwri.load_job(tmp_path / "b/chosen-job/job.toml")
    assert chosen.survey.records.traces.reference.holders == (str(tmp_path / "there.sgy"),)


def test_a_reference_cannot_lead_a_service_out_of_its_roots(tmp_path):
    job = distwri.load_job(write_recorded_job(tmp_path))
    settings = ServiceSettings(tmp_path, allowed=[str(tmp_path / "open")])
    with (tmp_path / "direct.zip").open("wb") as file:
        write_bundle(job, file, by_reference=True)
    store(job, tmp_path / "open/run")
    naming_inputs = write_recorded_job(tmp_path, tmp_path / "open/run/inputs", save=False)
    for upload in (tmp_path / "direct.zip", packed(naming_inputs, tmp_path / "indirect.zip")):
        with pytest.raises(distwri.InputError, match=r"records\.sgy' is neither"):
            read_bundle(upload, settings.locate, 2**20)


def test_a_service_refers_to_records_and_follows_them_when_they_move(tmp_path):
    settings = ServiceSettings(tmp_path / "root", allowed=[str(tmp_path)], most_running=0)

    class Unplanned(Intake):
        def worker_bytes(self, job):
            return 0.0

    def submit(name, save):
        job_file = write_recorded_job(tmp_path, tmp_path / name, save=save)
        upload = packed(job_file, tmp_path / "upload.zip")
        return admitting.submit(queue, Unplanned(settings, backend.capacity), upload, "", None).id

    with closing(Backend(0, 1, None)) as backend, closing(JobQueue(settings, backend)) as queue:
        job_id = submit("here.sgy", save=True)
        with zipfile.ZipFile(kept := settings.root / "jobs" / job_id / "job.zip") as archive:
            assert "traces.npy" not in archive.namelist()
        (tmp_path / "here.sgy").rename(tmp_path / "there.sgy")
        with pytest.raises(distwri.InputError, match=r"here\.sgy: is gone"):
            store(queue.job(job_id), tmp_path / "run")
        assert submit("there.sgy", save=False) == job_id
        assert store(read_bundle(kept, str, math.inf), tmp_path / "run").job.survey.records
