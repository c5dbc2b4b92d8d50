"""Tell a new job from one that the service has, and queue it."""

import hashlib
from dataclasses import replace
from datetime import UTC, datetime
from http import HTTPStatus
from pathlib import Path

from fastapi import HTTPException

from distwri.formats.bundle import identity, write_bundle
from distwri.job.job import Job
from distwri.service.intake import Intake
from distwri.service.queue import JobQueue
from distwri.service.records import Record
from distwri.status import ID_DIGITS, Status
from distwri.store.durable import flush_file


def submit(queue: JobQueue, intake: Intake, upload: Path, name: str, key: str | None) -> Status:
    """A job's id follows from its key or its contents, so a repeat finds the first."""
    job = intake.job_in(upload)
    # A job that was accepted in format version 1 is known by its contents without time records.
    contents = identity(job, with_time=False)
    earlier = queue.find(_job_id(contents, key))
    if earlier is None or earlier.format_version > 1:
        contents = identity(job)
    job_id = _job_id(contents, key)
    if (record := queue.find(job_id)) is None:
        queue.require_room()
        needed, packed = intake.worker_bytes(job), upload.with_name("job.zip")
        with packed.open("wb") as file:  # anew, with any survey that the upload only names
            write_bundle(job, file)
            flush_file(file)
        status = Status(job_id, name, "queued", datetime.now(UTC).isoformat())
        record = queue.add(Record(status, contents, needed, turn=0), packed)
    if record.identity == contents:
        return queue.resume(job_id)
    if _but_for_iterations(job) != _but_for_iterations(queue.job(job_id)):
        raise HTTPException(
            HTTPStatus.CONFLICT, f"the key {key!r} belongs to a different job, {job_id}"
        )
    return queue.extend(job_id, job.inversion.iterations)


def _job_id(contents: str, key: str | None) -> str:
    text = f"key {key}" if key else contents
    return hashlib.sha256(text.encode()).hexdigest()[:ID_DIGITS]


def _but_for_iterations(job: Job) -> str:
    return identity(replace(job, inversion=job.inversion.replace(iterations=0)))
