"""When freed memory goes back to the system. Only glibc needs to be told."""

import ctypes
import platform
from functools import cache

_MALLOC_OPTIONS = {-1: 2**27, -2: 2**26, -3: 2**25}  # bytes: M_TRIM, M_TOP_PAD and M_MMAP


def reuse_freed_memory() -> None:
    """Dask has glibc return each freed array at once; faulting them in again costs a sixth more."""
    if library := _glibc():
        for option, size in _MALLOC_OPTIONS.items():
            library.mallopt(option, size)


def return_freed_memory() -> None:
    """Give back the gaps between live arrays, which larger arrays could not use."""
    if library := _glibc():
        library.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
