"""A job's time records in the run store, in an upload and in a service's root."""

import json
import math
import pickle
import tracemalloc
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zarr

import distwri
from distwri.formats.bundle import identity, read_bundle, write_bundle
from distwri.formats.numpy_files import write_members
from distwri.inversion.description import description_of
from distwri.job.job import describe
from distwri.service import admitting
from distwri.service.backend import Backend
from distwri.service.intake import Intake
from distwri.service.queue import JobQueue
from distwri.service.settings import ServiceSettings
from distwri.store.writer import RunWriter
from tests.support import small_job, write_small_job


def recorded_job(method="auto", samples=80, seed=0):
    """The small job's spectra, with records that have nothing to do with them."""
    job = small_job()
    traces = np.random.default_rng(seed).standard_normal((5, 6, samples), "f4")
    traces[1, 2] = np.nan
    records = distwri.Records(traces, 0.01, 0.1 * np.arange(5), 7 + np.arange(6), 1500.0)
    survey = replace(job.survey, records=records, wavelet_samples=[0, 1, 0], wavelet_interval=0.02)
    return replace(job, survey=survey, inversion=distwri.Inversion(method=method))


def without_records(job):
    return replace(job, survey=replace(job.survey, records=None, wavelet_samples=None))


def store(job, path):
    with closing(RunWriter(path, description_of(job))) as writer:
        writer.begin()
    return distwri.open_run(path)


def packed(job, path):
    with path.open("wb") as file:
        write_bundle(job, file)
    return path


def assert_same_records(survey, expected):
    for shot in range(5):
        np.testing.assert_array_equal(survey.records.gather(shot), expected.records.gather(shot))
    for name in ("sample_interval", "delay", "channels", "point_to_line"):
        np.testing.assert_array_equal(
            getattr(survey.records, name), getattr(expected.records, name)
        )
    np.testing.assert_array_equal(survey.wavelet_at([3], 1.0), expected.wavelet_at([3], 1.0))


def test_the_store_keeps_the_traces_and_knows_them_again(tmp_path):
    job = recorded_job()
    stored = store(job, tmp_path / "run").job
    assert_same_records(pickle.loads(pickle.dumps(stored)).survey, job.survey)
    assert zarr.open_array(tmp_path / "run/inputs/traces").chunks == (1, 6, 80)
    store(stored, tmp_path / "run")
    with pytest.raises(distwri.InputError, match=r"differs in traces\)"):
        store(recorded_job(seed=1), tmp_path / "run")


def test_a_job_that_uses_only_spectra_carries_no_records(tmp_path):
    job = recorded_job("penalty")
    assert store(job, tmp_path / "run").job.survey.records is None
    assert identity(job) == identity(without_records(job))


def test_a_store_of_the_first_format_is_the_same_job_without_its_traces(tmp_path):
    job, root_file = recorded_job(), tmp_path / "run/zarr.json"
    store(without_records(job), tmp_path / "run")
    with pytest.raises(distwri.InputError, match="differs in traces"):
        store(job, tmp_path / "run")
    root = json.loads(root_file.read_text())
    root["attributes"]["format_version"] = 1
    root["attributes"]["job"]["survey"]["source"] = "unit"
    root["attributes"]["job"]["solver"]["precision"] = "double"
    root_file.write_text(json.dumps(root))
    assert store(job, tmp_path / "run").job.survey.records is None


@pytest.mark.parametrize("frequencies", [[5.0, 7.0], []])
def test_an_upload_brings_the_traces(tmp_path, frequencies):
    job = recorded_job()
    job = replace(job, survey=job.survey.at_frequencies(frequencies))
    unpacked = read_bundle(packed(job, tmp_path / "job.zip"), Path, math.inf)
    assert_same_records(unpacked.survey, job.survey)
    assert identity(unpacked) == identity(job) != identity(recorded_job(seed=1))


def test_traces_stream_through_an_upload_into_a_store(tmp_path):
    job, one_trace = recorded_job(), np.ones(20_000, "f4")
    sources = np.repeat(job.survey.sources, 20, axis=0)
    records = distwri.Records(np.broadcast_to(one_trace, (100, 6, 20_000)), 0.01)  # 48 MB
    survey = distwri.Survey([5.0], sources, job.survey.receivers, np.ones((1, 100, 6)))
    job = replace(job, survey=replace(survey, records=records))
    tracemalloc.start()
    run = store(read_bundle(packed(job, tmp_path / "job.zip"), Path, math.inf), tmp_path / "run")
    assert run.job.survey.records.gather(99).min() == 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12e6


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"descr": "|O", "shape": (5, 6, 80)}, "pickled"),
        ({"descr": "<f4", "shape": (5, 6, 10**12)}, "truncated"),
        ({"descr": "<c8", "shape": (5, 6, 2)}, "real numbers"),
        ({"descr": "<f4", "shape": (30, 2)}, r"not \(shots"),
    ],
)
def test_doubtful_traces_in_an_upload_are_refused(tmp_path, header, message):
    tables, arrays = describe(recorded_job())
    del arrays["traces"]
    with zipfile.ZipFile(tmp_path / "job.zip", "w") as archive:
        archive.writestr("job.json", json.dumps(tables))
        write_members(archive, arrays)
        with archive.open("traces.npy", "w") as member:
            np.lib.format.write_array_header_1_0(member, header | {"fortran_order": False})
            member.write(bytes(1000))
    with pytest.raises(distwri.InputError, match=message):
        read_bundle(tmp_path / "job.zip", Path, 2**20)


def test_a_service_reads_records_only_under_its_allowed_roots(tmp_path):
    survey, there = recorded_job().survey.at_frequencies([]), tmp_path / "there" / "records.npz"
    job_file = write_small_job(tmp_path, '"survey.npz"', f"'{there}'")
    upload = packed(job_file, tmp_path / "job.zip")  # while the records are out of its reach
    distwri.save_survey(survey, there)
    allowing = ServiceSettings(tmp_path, allowed=[str(there.parent)])
    assert_same_records(read_bundle(upload, allowing.locate, 2**20).survey, survey)
    with pytest.raises(distwri.InputError, match="service allows"):
        read_bundle(upload, ServiceSettings(tmp_path).locate, 2**20)


def test_the_queue_outlives_an_upload_and_knows_a_job_of_the_first_format(tmp_path):
    job = recorded_job()
    settings = ServiceSettings(tmp_path / "root", most_running=0)

    def submit(queue, job):
        upload, intake = packed(job, tmp_path / "upload.zip"), Intake(settings, backend.capacity)
        status = admitting.submit(queue, intake, upload, "", None)
        upload.unlink()
        return status.id

    with closing(Backend(0, 1, None)) as backend:
        with closing(JobQueue(settings, backend)) as queue:
            bare, whole = submit(queue, without_records(job)), submit(queue, job)
        assert whole != bare
        kept = read_bundle(settings.root / "jobs" / whole / "job.zip", Path, math.inf)
        assert_same_records(kept.survey, job.survey)
        record = settings.root / "jobs" / bare / "record.json"
        record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 1}))
        with closing(JobQueue(settings, backend)) as queue:
            assert submit(queue, job) == bare
