"""A scheduler that dies under its client. The user gets one line, and no traceback."""

import logging
from logging.handlers import BufferingHandler

import pytest

import distwri
from distwri.cluster.dask_pool import open_pool
from tests.processes import free_port, wait_for_output
from tests.support import assert_goes_on_undisturbed, wait_until, write_endless_job

pytestmark = pytest.mark.slow


def test_the_scheduler_is_lost(tmp_path, processes):
    job, store, port = write_endless_job(tmp_path), tmp_path / "run.zarr", free_port()
    scheduler, address = processes.scheduler(port), f"tcp://127.0.0.1:{port}"
    processes.worker(address)
    process = processes.distwri("invert", job, "--out", store, "--scheduler", address)
    wait_for_output(process, "iteration +3 ")
    scheduler.kill()
    assert process.wait() == 1
    assert process.output().endswith(
        "error: lost the Dask scheduler; the same command resumes the run\n"
    )
    assert "Traceback" not in process.output()
    assert "distributed." not in process.output()
    assert_goes_on_undisturbed(distwri.load_job(job), store, tmp_path / "undisturbed.zarr")


def test_a_pool_closes_quietly_while_dask_tries_to_reconnect(processes, monkeypatch):
    logged, port = BufferingHandler(capacity=1000), free_port()
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [logged])
    scheduler = processes.scheduler(port)
    pool = open_pool(None, scheduler=f"tcp://127.0.0.1:{port}")
    client = pool.client
    scheduler.kill()
    wait_until(lambda: client.status != "running")
    pool.close()
    assert client.status == "closed"
    assert [record.exc_info for record in logged.buffer if record.exc_info] == []
