"""Files on S3, through fsspec. Credentials and the endpoint come from the usual AWS settings."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import fsspec

from distwri.errors import InputError
from distwri.formats.files import PathLike

MOST_DOWNLOAD_BYTES = 2**33


def is_url(location: PathLike) -> bool:
    return isinstance(location, str) and "://" in location


def file_system(url: str) -> Any:
    """The file system of a plain S3 URL.

    fsspec's other schemes, and its chains, can reach local files or run code.
    """
    if not url.startswith("s3://") or "::" in url or not url.removeprefix("s3://").strip("/"):
        raise InputError(f"{url}: the only URLs that can be used are s3://bucket/path")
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
