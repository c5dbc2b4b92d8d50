"""Tell a new job from one that the service has, and queue it."""

import hashlib
from dataclasses import replace
from datetime import UTC, datetime
from http import HTTPStatus
from pathlib import Path

from fastapi import HTTPException

from distwri.formats.bundle import identity, write_bundle
from distwri.formats.reference import referred_among
from distwri.job.job import Job, describe
from distwri.service.intake import Intake
from distwri.service.queue import JobQueue
from distwri.service.records import FORMAT_VERSION, SELF_CONTAINED_VERSION, Record
from distwri.status import ID_DIGITS, Status
from distwri.store.durable import flush_file


def submit(queue: JobQueue, intake: Intake, upload: Path, name: str, key: str | None) -> Status:
    """A job's id follows from its key or its contents, so a repeat finds the first."""
    job = intake.job_in(upload)
    # A job that was accepted in format version 1 is known by its contents without time records.
    contents = identity(job, with_time=False)
    earlier = queue.find(_job_id(contents, key))
    refers = referred_among(describe(job)[1]) is not None
    whole = bool(key) and earlier is not None and earlier.format_version == SELF_CONTAINED_VERSION
    if earlier is None or earlier.format_version > 1:
        contents = identity(job, whole=whole)
    job_id = _job_id(contents, key)
    if (record := queue.find(job_id)) is None:
        queue.require_room()
        status = Status(job_id, name, "queued", datetime.now(UTC).isoformat())
        record = Record(status, contents, intake.worker_bytes(job), turn=0)
        record = replace(record, format_version=FORMAT_VERSION) if refers else record
        record = queue.add(record, _packed(job, upload))
    elif record.identity == contents and record.format_version == FORMAT_VERSION:
        queue.refer_anew(job_id, _packed(job, upload))
    if record.identity == contents:
        return queue.resume(job_id)
    if _but_for_iterations(job, whole) != _but_for_iterations(queue.job(job_id), whole):
        raise HTTPException(
            HTTPStatus.CONFLICT, f"the key {key!r} belongs to a different job, {job_id}"
        )
    if record.format_version == FORMAT_VERSION:
        first = job.inversion.replace(iterations=queue.job(job_id).inversion.iterations)
        queue.refer_anew(job_id, _packed(replace(job, inversion=first), upload))
    return queue.extend(job_id, job.inversion.iterations)


def _packed(job: Job, upload: Path) -> Path:
    """Anew, with any survey that the upload only names, but for traces that no run copies."""
    with (packed := upload.with_name("job.zip")).open("wb") as file:
        write_bundle(job, file, by_reference=True)
        flush_file(file)
    return packed


def _job_id(contents: str, key: str | None) -> str:
    text = f"key {key}" if key else contents
    return hashlib.sha256(text.encode()).hexdigest()[:ID_DIGITS]


def _but_for_iterations(job: Job, whole: bool) -> str:
    return identity(replace(job, inversion=job.inversion.replace(iterations=0)), whole=whole)
