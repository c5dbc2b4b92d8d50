"""What the operator decides."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.remote import is_url


@dataclass(frozen=True)
class ServiceSettings:
    root: Path
    runs: str | None = None  # a folder or s3:// prefix for the run stores, if not under the root
    allowed: Sequence[str] = ()  # folders and s3:// prefixes whose surveys a job may name
    upload_bytes: int = 2**30  # packed, and unpacked
    most_queued: int = 100
    most_running: int = 4
    disk_bytes: int | None = None  # that all the jobs and their runs may take together

    def run_location(self, job_id: str) -> PathLike:
        if self.runs is None:
            return self.root / "jobs" / job_id / "run.zarr"
        return f"{self.runs.rstrip('/')}/{job_id}.zarr"

    def locate(self, name: str) -> PathLike:
        """Find a survey that a job names, if it lies under one of the allowed roots.

        Any other is refused in the same words, whether it exists or not.
        """
        literal = name.isprintable() and not set(name) & set("*?")  # matches would escape the check
        if literal and is_url(name):
            steps = name.rstrip("/").split("/")[2:]  # after the scheme
            plain = not {".", "..", ""} & set(steps)
            prefixes = tuple(root.rstrip("/") + "/" for root in self.allowed if is_url(root))
            if plain and name.startswith(prefixes):
                return name
        elif literal and Path(name).is_absolute():
            path = Path(name).resolve()
            folders = (Path(root).resolve() for root in self.allowed if not is_url(root))
            if any(path.is_relative_to(folder) for folder in folders):
                return path
        raise InputError(
            f"{name!r} is neither in the upload nor under a root that the service allows"
        )
