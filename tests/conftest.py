import gc
import logging
import os
from contextlib import ExitStack, closing
from functools import cache

import dask
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from distwri.cluster.dask_pool import open_pool
from tests.processes import Processes
from tests.support import PATIENCE_SECONDS

# Two tests run at a time, and BLAS threads that wait for a core spin.
threadpool_limits(1)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MKL_NUM_THREADS", "1")
# On a busy machine a worker may be silent for long. Tests of hung workers set their own limit.
os.environ["DISTWRI_SILENCE_SECONDS"] = str(PATIENCE_SECONDS)

# Dask's monitors wake up to 50 times a second in every process, even in an idle cluster.
_RESTFUL = {
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "5s",
    "distributed.scheduler.work-stealing-interval": "5s",
}

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # else every full collection walks all the imported libraries


@pytest.fixture(scope="session")
def shared_pool():
    """Return a pool of so many workers. Each starts once, since a worker takes seconds to."""
    with ExitStack() as pools:

        @cache
        def pool_of(workers):
            with dask.config.set(_RESTFUL):
                pool = pools.enter_context(closing(open_pool(workers)))
                pool.client.wait_for_workers(workers)
            return pool

        yield pool_of


@pytest.fixture(scope="module", params=[0, 3], ids="{} workers".format)
def placement(request, shared_pool):
    """Arguments that put the work in this process, or on real worker processes."""
    return {"scheduler": shared_pool(request.param).client} if request.param else {}


@pytest.fixture(autouse=True)
def _messages_reach_caplog(caplog):
    """Undo what a local cluster and the command line do to logging."""
    caplog.handler.setLevel(logging.NOTSET)  # pytest also hangs it on Dask's logger, which is muted
    yield
    log = logging.getLogger("distwri")
    log.handlers, log.propagate = [], True
    for name in ("distributed.client", "tornado.application"):
        logging.getLogger(name).disabled = False
    os.environ.pop("DASK_LOGGING__DISTRIBUTED", None)


@pytest.fixture
def processes(tmp_path):
    with closing(Processes(tmp_path)) as started:
        yield started


@pytest.fixture(scope="module")
def shared_processes(tmp_path_factory):
    with closing(Processes(tmp_path_factory.mktemp("processes"))) as started:
        yield started
