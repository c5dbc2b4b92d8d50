"""The threads of one worker. Compiled kernels release the GIL, so Python's own are enough."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

_HELPER_NAME = "distwri-helper"

_allowed = ContextVar("threads", default=1)  # a helper starts at the default, so they never nest


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let BLAS, MKL and `in_parallel` use this many threads."""
    token = _allowed.set(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        _allowed.reset(token)


def thread_count() -> int:
    return _allowed.get()


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Like `map`. Few results wait at a time, so that they may be large."""
    threads = min(thread_count(), len(items))
    if threads <= 1:
        yield from map(function, items)
        return
    with threadpool_limits(1), ThreadPoolExecutor(threads, _HELPER_NAME) as helpers:
        running = deque(helpers.submit(function, item) for item in items[: 2 * threads])
        for item in items[2 * threads :]:
            yield running.popleft().result()
            running.append(helpers.submit(function, item))
        while running:
            yield running.popleft().result()


def helper_ids() -> set[int | None]:
    """The system's ids of the helper threads that are running now."""
    return {each.native_id for each in threading.enumerate() if each.name.startswith(_HELPER_NAME)}
