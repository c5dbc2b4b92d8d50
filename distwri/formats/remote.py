"""Files on S3, through fsspec. Credentials and the endpoint come from the usual AWS settings."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, Self, TypeAlias

from distwri.errors import InputError

MOST_DOWNLOAD_BYTES = 2**33
_READ_AHEAD_BYTES = 2**16  # so that small fields that lie together take one request


def is_url(location: str | os.PathLike[str]) -> bool:
    return isinstance(location, str) and "://" in location


def file_system(url: str) -> Any:
    """The file system of a plain S3 URL.

    fsspec's other schemes, and its chains, can reach local files or run code.
    """
    if not url.startswith("s3://") or "::" in url or not url.removeprefix("s3://").strip("/"):
        raise InputError(f"{url}: the only URLs that can be used are s3://bucket/path")
    import fsspec  # only where it is needed, since it is slow to import

    try:
        return fsspec.filesystem("s3", use_listings_cache=False)
    except ImportError:
        raise InputError(f"{url} needs the package s3fs; install distwri's `s3` extra") from None


@contextmanager
def as_os_errors() -> Iterator[None]:
    """The S3 client's own errors, such as missing credentials, derive from no standard one."""
    try:
        yield
    except Exception as error:
        if type(error).__module__.startswith(("botocore", "aiobotocore", "aiohttp")):
            raise OSError(str(error)) from None
        raise


@contextmanager
def downloaded(url: str) -> Iterator[Path]:
    files = file_system(url)
    with tempfile.TemporaryDirectory() as folder, as_os_errors():
        if files.size(url) > MOST_DOWNLOAD_BYTES:
            raise InputError(f"is larger than the limit of {MOST_DOWNLOAD_BYTES >> 30} GiB")
        path = Path(folder, "download")
        files.get_file(url, str(path))
        yield path


class RemoteFacts(NamedTuple):
    st_size: int
    tag: str  # S3's ETag, which changes with the contents


@dataclass(frozen=True)
class RemoteFile:
    """A file on S3, with as much of `Path` as the readers of shot records use.

    It holds no connection and no credentials, so each process that gets it uses its own.
    """

    url: str

    def __str__(self) -> str:
        return self.url

    @property
    def name(self) -> str:
        return PurePosixPath(self.url).name

    @property
    def stem(self) -> str:
        return PurePosixPath(self.url).stem

    @property
    def parent(self) -> PurePosixPath:
        return PurePosixPath(self.url).parent

    def absolute(self) -> Self:
        return self

    def stat(self) -> RemoteFacts:
        with as_os_errors():
            return _facts(file_system(self.url).info(self.url))

    @contextmanager
    def open(self, mode: str) -> Iterator[IO[bytes]]:
        files = file_system(self.url)
        with as_os_errors(), files.open(self.url, mode, block_size=_READ_AHEAD_BYTES) as file:
            yield file


AnyPath: TypeAlias = Path | RemoteFile


def path_of(location: str | os.PathLike[str]) -> AnyPath:
    return RemoteFile(str(location)) if is_url(location) else Path(location)


def files_under(url: str, deep: bool = True) -> dict[str, RemoteFacts]:
    """The files in a folder on S3, by their URLs; without `deep`, not those of its subfolders."""
    with as_os_errors():
        found = file_system(url).find(url, maxdepth=None if deep else 1, detail=True)
    return {f"s3://{name}": _facts(facts) for name, facts in found.items()}


def byte_ranges(path: AnyPath, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
    """The bytes from each start up to its stop. S3 is asked for many at once."""
    if isinstance(path, RemoteFile):
        return remote_ranges([(path.url, *each) for each in ranges])
    with path.open("rb") as file:
        parts = []
        for start, stop in ranges:
            file.seek(start)
            parts.append(file.read(stop - start))
    return parts


def remote_ranges(ranges: Sequence[tuple[str, int, int]]) -> list[bytes]:
    """Likewise, each in the file at its own URL."""
    urls, starts, stops = map(list, zip(*ranges, strict=True))
    with as_os_errors():
        parts = file_system(urls[0]).cat_ranges(urls, starts, stops)
        for part in parts:
            if isinstance(part, Exception):  # fsspec returns them
                raise part
    return parts


def _facts(listed: dict[str, Any]) -> RemoteFacts:
    return RemoteFacts(listed["size"], listed.get("ETag", ""))
