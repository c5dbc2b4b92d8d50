"""A quick start for a command that computes: its own imports, and its workers' beside them."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import forkserver

from distwri.cluster.children import deaf_to_ctrl_c, environment_restored

_TEMPLATE = "distwri.cli.worker_template"
# What Dask's nanny would set, had it started them from nothing. Libraries read these as they load.
_WORKER_SETTINGS = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONHASHSEED": "6640",
}


@contextmanager
def importing() -> Iterator[None]:
    """Libraries make no garbage as they load, and looking for it, then and later, is slow."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def forked_workers(count: int | None) -> Iterator[None]:
    """Local workers will be copies of one process, which loads the libraries from now on.

    Only on Linux are those safe to fork. Elsewhere each worker loads them when it starts.
    """
    if not (count and sys.platform == "linux" and _start_template()):
        yield
        return
    with importing():
        import dask
        import distributed  # noqa: F401  (its settings must exist before one is changed)

    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield


def _start_template() -> bool:
    # It fails if the temporary folder cannot hold a socket.
    with suppress(OSError), environment_restored(), deaf_to_ctrl_c():
        for name, value in _WORKER_SETTINGS.items():
            os.environ.setdefault(name, value)
        # Python would let it import from the current folder, and not from our own path.
        os.environ |= {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
        forkserver.set_forkserver_preload([_TEMPLATE])
        forkserver.ensure_running()
        return True
    return False
