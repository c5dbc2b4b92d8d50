"""Jobs wait in order, and each runs its coordinator on a thread once the workers have room."""

import hashlib
import logging
import math
import threading
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from http import HTTPStatus
from typing import Any, NamedTuple

from distwri.api.invert import invert_on
from distwri.api.preparation import prepare_run
from distwri.errors import Cancelled, ClusterError, DistwriError
from distwri.formats.bundle import identity
from distwri.job.job import Job
from distwri.planning.capacity import PROCESS_BYTES, Capacity
from distwri.service.backend import Backend
from distwri.service.records import Record, Records
from distwri.service.settings import ServiceSettings
from distwri.status import Status

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_ID_DIGITS = 16


class Refusal(DistwriError):
    """A request that the queue cannot grant, with the HTTP status that says why."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


class _Active(NamedTuple):
    """A job whose coordinator is running."""

    thread: threading.Thread
    stop: threading.Event


def _job_id(contents: str, key: str | None) -> str:
    text = f"key {key}" if key else contents
    return hashlib.sha256(text.encode()).hexdigest()[:_ID_DIGITS]


class JobQueue:
    def __init__(self, settings: ServiceSettings, backend: Backend) -> None:
        self._settings, self._backend, self._disk = settings, backend, Records(settings.root)
        self._records = self._disk.read_all()
        self._active: dict[str, _Active] = {}
        self._changed, self._closing = threading.Condition(), False
        for status in self.statuses():
            if status.state == "running":
                self._update(status.id, state="queued", message="resuming after a restart")
        self._dispatcher = threading.Thread(
            target=self._dispatch, name="distwri-queue", daemon=True
        )
        self._dispatcher.start()

    def statuses(self) -> list[Status]:
        with self._changed:
            return sorted((r.status for r in self._records.values()), key=lambda s: s.submitted)

    def status(self, job_id: str) -> Status:
        if job_id not in self._records:
            raise Refusal(HTTPStatus.NOT_FOUND, f"there is no job {job_id!r}")
        return self._records[job_id].status

    def submit(self, job: Job, name: str, key: str | None) -> Status:
        """Queue a job. Its id follows from its key or its contents, so a repeat finds the first."""
        # A job that was accepted in format version 1 is known by its contents without time records.
        contents = identity(job, with_time=False)
        earlier = self._records.get(_job_id(contents, key))
        if earlier is None or earlier.format_version > 1:
            contents = identity(job)
        job_id = _job_id(contents, key)
        if job_id not in self._records:
            self._require_room()
            capacity = self._backend.capacity or Capacity(1, math.inf)
            needed = prepare_run(job).worker_bytes(capacity) - PROCESS_BYTES
            with self._changed:
                if job_id not in self._records:
                    self._require_room()
                    status = Status(job_id, name, "queued", datetime.now(UTC).isoformat())
                    self._disk.write_job(job_id, job)
                    self._store(Record(status, contents, needed, self._next_turn()))
        if self._records[job_id].identity != contents:
            raise Refusal(
                HTTPStatus.CONFLICT, f"the key {key!r} belongs to a different job, {job_id}"
            )
        return self.resume(job_id)

    def cancel(self, job_id: str) -> Status:
        with self._changed:
            if not self.status(job_id).ended:
                self._update(job_id, state="cancelled", message="cancelled on request")
                if job_id in self._active:
                    self._active[job_id].stop.set()
            return self.status(job_id)

    def resume(self, job_id: str) -> Status:
        with self._changed:
            if self.status(job_id).state in ("failed", "cancelled"):
                self._require_room()
                record = self._records[job_id]
                status = replace(record.status, state="queued", message="")
                self._store(replace(record, status=status, turn=self._next_turn()))
            return self.status(job_id)

    def close(self) -> None:
        """Stop the coordinators. Their records say running, so the next start resumes them."""
        with self._changed:
            self._closing, active = True, list(self._active.values())
            self._changed.notify_all()
        for _, stop in active:
            stop.set()
        for thread in (self._dispatcher, *(thread for thread, _ in active)):
            thread.join()

    def _dispatch(self) -> None:
        with self._changed:
            while not self._closing:
                waiting = [r for r in self._queued() if r.status.id not in self._active]
                first = min(waiting, key=lambda record: record.turn, default=None)
                if first is None or not self._fits(first):
                    self._changed.wait(_POLL_SECONDS)
                    continue
                job_id, stop = first.status.id, threading.Event()
                self._update(job_id, state="running", message="")
                thread = threading.Thread(
                    target=self._run, args=(job_id, stop), name=f"job {job_id}", daemon=True
                )
                self._active[job_id] = _Active(thread, stop)
                thread.start()

    def _fits(self, record: Record) -> bool:
        """Whether the workers have room for this job. One that would run alone always may."""
        capacity = self._backend.capacity
        if capacity is None or len(self._active) >= self._settings.most_running:
            return False
        taken = sum(self._records[job_id].worker_bytes for job_id in self._active)
        return not self._active or PROCESS_BYTES + taken + record.worker_bytes <= capacity.memory

    def _run(self, job_id: str, stop: threading.Event) -> None:
        outcome: dict[str, Any] = {}
        try:
            with closing(self._backend.pool(stop)) as pool:
                job, out = self._disk.read_job(job_id), self._settings.run_location(job_id)
                run = invert_on(pool, job, out, partial(self._progress, job_id))
            self._progress(job_id, run.history.isel(iteration=-1).variables)
            outcome = {"state": "done", "message": run.message, "verdict": run.verdict}
        except Cancelled:
            pass
        except ClusterError:
            outcome = {"state": "queued", "message": "waiting for the scheduler to come back"}
        except Exception as error:  # one job's failure must not stop the service
            log.warning(
                "job %s failed: %s", job_id, error, exc_info=not isinstance(error, DistwriError)
            )
            outcome = {"state": "failed", "message": str(error) or type(error).__name__}
        with self._changed:
            del self._active[job_id]
            if stop.is_set():  # whoever stopped the job has said what state it is in
                outcome = {}
            self._update(job_id, **outcome)

    def _progress(self, job_id: str, row: Mapping[Any, Any]) -> None:
        """Note a job's latest iteration, in memory only: the run store has the same on disk."""
        with self._changed:
            record = self._records[job_id]
            status = replace(
                record.status, iteration=int(row["iteration"]), objective=float(row["objective"])
            )
            self._records[job_id] = replace(record, status=status)

    def _update(self, job_id: str, **changes: Any) -> None:
        """Change a status. On a full disk it still changes in memory, where clients see it."""
        with self._changed:
            record = self._records[job_id]
            self._records[job_id] = record = replace(
                record, status=replace(record.status, **changes)
            )
            try:
                self._store(record)
            except OSError as error:
                log.warning("the record of job %s cannot be written: %s", job_id, error)
            if changes:
                log.info("job %s is %s", job_id, record.status.state)

    def _store(self, record: Record) -> None:
        self._changed.notify_all()
        self._disk.write(record)
        self._records[record.status.id] = record

    def _queued(self) -> list[Record]:
        return [
            record for record in list(self._records.values()) if record.status.state == "queued"
        ]

    def _next_turn(self) -> int:
        return 1 + max((record.turn for record in self._records.values()), default=0)

    def _require_room(self) -> None:
        if len(self._queued()) >= self._settings.most_queued:
            raise Refusal(
                HTTPStatus.TOO_MANY_REQUESTS,
                f"the queue is full, at its limit of {self._settings.most_queued} jobs",
            )
