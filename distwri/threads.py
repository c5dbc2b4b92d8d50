"""The threads of one worker. Compiled kernels release the GIL, so Python's own are enough."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_HELPER_NAME = "distwri-helper"

# A helper starts at the defaults, so they never nest.
_allowed = ContextVar("threads", default=1)


def _libraries() -> ThreadpoolController:
    """Finding them takes 10 ms, so look again only after an import, which may have loaded one."""
    return _libraries_with(len(sys.modules))


@lru_cache(maxsize=1)
def _libraries_with(module_count: int) -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let BLAS, MKL and `in_parallel` use this many threads."""
    token = _allowed.set(count)
    try:
        with _libraries().limit(limits=count):
            yield
    finally:
        _allowed.reset(token)


def serial_blas() -> AbstractContextManager[object]:
    """After a call, BLAS's threads spin for a tenth of a second, on the cores that ours need."""
    return _libraries().limit(limits=1) if thread_count() > 1 else nullcontext()


def thread_count() -> int:
    return _allowed.get()


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Like `map`, for items of about equal work. One result a thread waits at a time."""
    threads = thread_count()
    for first in range(0, len(items), threads):
        yield from _side_by_side(function, items[first : first + threads])


def _side_by_side(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    if len(items) == 1:
        return [function(items[0])]
    with serial_blas():
        others = [_helpers(thread_count() - 1).submit(function, item) for item in items[1:]]
        token = _allowed.set(1)
        try:
            return [function(items[0]), *(other.result() for other in others)]
        finally:
            _allowed.reset(token)
            wait(others)  # they write into buffers that the next call reuses


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, _HELPER_NAME)


def helper_ids() -> set[int | None]:
    """The system's ids of the helper threads."""
    return {each.native_id for each in threading.enumerate() if each.name.startswith(_HELPER_NAME)}
