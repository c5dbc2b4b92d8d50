"""How every Numba kernel is compiled, and where the code is kept."""

import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.core.serialize import dumps

from distwri.callees import allow_calls

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_CHECKSUM_BYTES = 32
_ROOT = Path(__file__).parent.parent
_COMPILED = re.compile(rb"@(\w*kernel|intrinsic)")
_IMPORT = re.compile(r"^from (distwri[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first use, cache the code on disk, and release the GIL while it runs.

    Other kernels may call it, with all its arguments in order.
    """
    return _compiled(function, _OPTIONS | {"_nrt": True})


def lean_kernel(function: Function) -> Function:
    """A kernel that neither makes an array nor returns one, and so counts no references.

    It compiles faster, and a short one runs faster too: each count is an atomic operation.
    """
    return _compiled(function, _OPTIONS | {"_nrt": False})


def inlined_kernel(function: Function) -> Function:
    """A lean kernel that is written out within each caller, for use in an innermost loop."""
    return _compiled(function, _OPTIONS | {"_nrt": False, "forceinline": True})


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or usual
    try:
        compiled = numba.njit(cache=folder is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = usual
    if folder is not None and not numba.config.DISABLE_JIT:
        compiled._cache._cache_file = _Entries(Path(folder), function.__qualname__)

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        return compiled(*arguments, **named)

    allow_calls(call, function, options)
    return cast(Function, call)


@dataclass(frozen=True)
class _Entries:
    """One checked file for each compiled form of a kernel. Whatever is amiss with it is a miss.

    Numba's own files are numbered in an index. A damaged one fails every run, and an index that
    two processes write, or that outlives its files, points at another form's code.
    """

    folder: Path
    name: str

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            checksum, contents = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(contents).digest():
                return pickle.loads(contents)
        return None

    def save(self, key: Any, code: Any) -> None:
        contents, scratch = dumps(code), self.folder / f"{uuid.uuid4().hex}.partial"
        try:
            scratch.write_bytes(hashlib.sha256(contents).digest() + contents)
            scratch.replace(self._path(key))
        except OSError:
            with suppress(OSError):
                scratch.unlink()

    def _path(self, key: Any) -> Path:
        return (
            self.folder / f"{self.name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"
        )


def is_first_use() -> bool:
    """Whether the solver has yet to be compiled on this machine."""
    folder = _cache_folder(Path(__file__).parent / "solvers" / "frontal")
    return folder is None or not any(Path(folder).glob("*.nbc"))


@cache
def announce_first_use() -> None:
    if is_first_use():
        log.info("compiling the solver for this machine, once; that takes 10 to 20 seconds")


@cache
def _cache_folder(part: Path) -> str | None:
    """Named after the compiler, the processor and all that a part's kernels are made from."""
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    setting = repr((sys.version_info[:2], numba.__version__, np.__version__, processor)).encode()
    name = hashlib.sha256(setting + _sources_of(part)).hexdigest()[:12]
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


def _sources_of(part: Path) -> bytes:
    """The folder's files that hold kernels, and the files that they import, through other such.

    Numba compiles in the kernels and constants that a kernel uses, and misses a change in them.
    """
    pending = [path for path in part.glob("*.py") if _COMPILED.search(path.read_bytes())]
    sources: dict[Path, bytes] = {}
    while pending:
        if (path := pending.pop()) not in sources and path.is_file():
            sources[path] = path.read_bytes()
            if _COMPILED.search(sources[path]):
                pending += _imported_by(sources[path].decode())
    return b"".join(sorted(sources.values()))


def _imported_by(source: str) -> Iterator[Path]:
    """Each name may be a module of its own."""
    for module, names in _IMPORT.findall(source):
        place = _ROOT.joinpath(*module.split("."))
        yield place.with_suffix(".py")
        yield from (place / f"{name}.py" for name in re.findall(r"\w+", names))


@cache
def _warn_once() -> None:
    log.warning("compiled code cannot be cached; set NUMBA_CACHE_DIR to a folder you may write")
