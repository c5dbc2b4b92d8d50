"""The jobs on disk: a folder for each, with its inputs and a record that is replaced whole."""

import json
import logging
from dataclasses import asdict, dataclass
from pathlib import Path

from distwri.errors import InputError
from distwri.formats.bundle import read_bundle, write_bundle
from distwri.formats.files import replacing
from distwri.job.job import Job
from distwri.status import Status

log = logging.getLogger(__name__)

FORMAT_VERSION = 2  # in version 1 a job kept its spectra, but not its time records


@dataclass(frozen=True)
class Record:
    status: Status
    identity: str  # of the job's contents
    worker_bytes: float  # the memory that it adds to each worker
    turn: int  # its place in the queue
    format_version: int = FORMAT_VERSION  # with which the job was accepted


class Records:
    def __init__(self, root: Path) -> None:
        self._folder = root / "jobs"

    def read_all(self) -> dict[str, Record]:
        records = {}
        for path in self._folder.glob("*/record.json"):
            try:
                fields = json.loads(path.read_bytes())
                version = fields["format_version"]
                if version <= FORMAT_VERSION:
                    records[path.parent.name] = Record(Status(**fields.pop("status")), **fields)
            except (ValueError, KeyError, TypeError, AttributeError):
                log.warning("%s is damaged; submit that job again to go on with it", path)
                continue
            if version > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}; upgrade distwri")
        return records

    def write(self, record: Record) -> None:
        with replacing(self._folder / record.status.id / "record.json") as scratch:
            scratch.write_text(json.dumps(asdict(record)))

    def write_job(self, job_id: str, job: Job) -> None:
        with replacing(self._folder / job_id / "job.zip") as scratch, scratch.open("wb") as file:
            write_bundle(job, file)

    def read_job(self, job_id: str) -> Job:
        return read_bundle(self._folder / job_id / "job.zip", Path, float("inf"))
