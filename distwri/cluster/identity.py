"""What a coordinator and its workers must have in common, since they exchange pickles."""

import hashlib
import sys
from functools import cache
from pathlib import Path


@cache
def identity() -> tuple[str, str]:
    """The version of Python, and a digest of this package's source."""
    source, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{sys.version_info.major}.{sys.version_info.minor}", source.hexdigest()
