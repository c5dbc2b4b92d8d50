import gc
import logging
import os
from contextlib import closing

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from distwri.cluster.dask_pool import open_pool
from tests.processes import Processes

# Two tests run at a time, and BLAS threads that wait for a core spin.
threadpool_limits(1)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MKL_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # else every full collection walks all the imported libraries


@pytest.fixture(scope="module", params=[0, 1, 3], ids="{} workers".format)
def placement(request):
    """Arguments that put the work in this process, or on real worker processes."""
    if not request.param:
        yield {}
        return
    with closing(open_pool(request.param)) as pool:
        yield {"scheduler": pool.client}


@pytest.fixture(autouse=True)
def _messages_reach_caplog(caplog):
    """Undo what a local cluster and the command line do to logging."""
    caplog.handler.setLevel(logging.NOTSET)  # pytest also hangs it on Dask's logger, which is muted
    yield
    log = logging.getLogger("distwri")
    log.handlers, log.propagate = [], True
    os.environ.pop("DASK_LOGGING__DISTRIBUTED", None)


@pytest.fixture
def processes(tmp_path):
    with closing(Processes(tmp_path)) as started:
        yield started


@pytest.fixture(scope="module")
def shared_processes(tmp_path_factory):
    with closing(Processes(tmp_path_factory.mktemp("processes"))) as started:
        yield started
