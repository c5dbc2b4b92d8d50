"""The service takes over a root that a release left. Each job is named after its state there."""

import json
from contextlib import closing
from dataclasses import asdict

import pytest

from tests.processes import Processes, http_client
from tests.promises.released import (
    assert_begins_as_stored,
    assert_ends_as_released,
    expected_in,
    recorded,
    unpack,
)

JOBS = ["done", "cancelled", "running", "queued"]


@pytest.fixture(scope="module", params=recorded("service.zip"))
def service(request, tmp_path_factory):
    folder = unpack(request.param, tmp_path_factory.mktemp("released"))
    records = [json.loads(path.read_text()) for path in folder.glob("root/jobs/*/record.json")]
    with closing(Processes(folder)) as processes:
        process = processes.service("--workers", 0, "--max-running", 1)
        process.folder, process.first_listing = folder, process.client.jobs()
        process.stored = {record["status"]["name"]: record["status"] for record in records}
        with http_client(process) as process.http:
            yield process


def test_it_lists_the_jobs_as_they_were_left(service):
    listed = {job.name: asdict(job) for job in service.first_listing}
    assert list(listed) == JOBS
    for name, stored in service.stored.items():
        kept = stored if name in ("done", "cancelled") else ("id", "submitted")
        assert {key: listed[name][key] for key in kept} == {key: stored[key] for key in kept}


@pytest.mark.slow
def test_it_serves_a_finished_job(service):
    job, expected = f"/jobs/{service.stored['done']['id']}", expected_in(service.folder / "done")
    history = service.http.get(f"{job}/history").json()
    assert history["objective"] == expected["history/objective"].tolist()
    for picture in ("model.png", "model.png?iteration=1", "convergence.png"):
        assert service.http.get(f"{job}/{picture}").content.startswith(b"\x89PNG")


@pytest.mark.parametrize("name", JOBS)
def test_each_job_ends_where_the_release_would(service, tmp_path, name):
    job_id, expected = service.stored[name]["id"], expected_in(service.folder / name)
    if name == "cancelled":
        service.client.resume(job_id)
    run = service.client.result(job_id, tmp_path / "run")
    assert_ends_as_released(run, expected)
    if name != "queued":
        assert_begins_as_stored(run, expected)


@pytest.mark.parametrize("name", JOBS)
def test_the_same_job_file_gets_the_same_id(service, name):
    assert service.client.submit(service.folder / name / "job.toml") == service.stored[name]["id"]


@pytest.mark.parametrize("name", ["done", "cancelled", "running", "queued"])
def test_the_upload_of_a_released_client_gets_the_same_id(service, name):
    job_id = service.stored[name]["id"]
    upload = (service.folder / "root" / "jobs" / job_id / "job.zip").read_bytes()
    answer = service.http.post("/jobs", content=upload)
    assert (answer.status_code, answer.json().get("id")) == (200, job_id), answer.text
