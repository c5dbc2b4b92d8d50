"""A small file must not claim huge memory, so its size has to bear out what its header says."""

from pathlib import Path

from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.remote import files_under, is_url

MOST_PACKING = 1100  # times; deflate makes nothing smaller
_TRACES_ON_TRUST = 2**24
_BLOCK_BYTES = 2**20


def stored_bytes(location: PathLike) -> int:
    """Of a file, or of all that a folder holds."""
    if is_url(location):
        return sum(facts.st_size for facts in files_under(str(location)).values())
    path = Path(location)
    return sum(each.stat().st_size for each in (path.rglob("*") if path.is_dir() else [path]))


def require_borne_out(traces: int, location: PathLike) -> None:
    if traces > _TRACES_ON_TRUST and traces > (size := stored_bytes(location)):
        raise InputError(f"claims {traces:,} traces in only {size:,} bytes, so it is damaged")


def zeros_at_the_end(path: Path) -> int:
    """How many bytes. A download that breaks off leaves them, where the file had its full size."""
    size = end = path.stat().st_size
    with path.open("rb") as file:
        while end:
            start = file.seek(max(end - _BLOCK_BYTES, 0))
            if kept := len(file.read(end - start).rstrip(b"\0")):
                return size - start - kept
            end = start
    return size
