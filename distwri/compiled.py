"""How every Numba kernel is compiled, and where the code is kept."""

import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile on first use, cache the code on disk, and release the GIL while it runs."""
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or usual
    try:
        return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _cache_folder(part: Path) -> str | None:
    """Named after the sources of a part's kernels: Numba misses a change in one that is called."""
    sources = (path.read_bytes() for path in sorted(part.glob("*.py")))
    name = hashlib.sha256(b"".join(text for text in sources if b"@kernel" in text)).hexdigest()[:12]
    try:
        given = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME")
        folder = Path(given or Path.home() / ".cache") / "distwri" / name
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return str(folder)
    except (OSError, RuntimeError):  # the second is for a user with no home
        pass
    _warn_once()
    return None


@cache
def _warn_once() -> None:
    log.warning("compiled code cannot be cached; set NUMBA_CACHE_DIR to a folder you may write")
