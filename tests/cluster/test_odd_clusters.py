"""Clusters that others have set up, and not as the manual asks."""

import ctypes
import logging
import os
import shutil
from contextlib import closing
from io import StringIO

import pytest
from distributed import Client, LocalCluster

import distwri
from distwri.cluster.dask_pool import DaskPool
from tests.processes import free_port
from tests.support import ROOT, assert_same_run, small_job

pytestmark = pytest.mark.slow

ABSENT = "raise ModuleNotFoundError(\"No module named 'distwri'\", name='distwri')"


def test_unfit_workers_are_left_out_and_the_scheduler_needs_nothing(tmp_path, processes, caplog):
    (tmp_path / "without").mkdir()
    (tmp_path / "without/distwri.py").write_text(ABSENT)
    shutil.copytree(ROOT / "distwri", tmp_path / "other/distwri")
    (tmp_path / "other/distwri/wording.py").write_text(
        (ROOT / "distwri/wording.py").read_text() + "# changed\n"
    )
    without, other = ({"PYTHONPATH": str(tmp_path / name)} for name in ("without", "other"))
    blocked = {"DASK_DISTRIBUTED__SCHEDULER__BLOCKED_HANDLERS": '["run_function"]'}
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    processes.scheduler(port, env=without | blocked)
    processes.worker(address)
    processes.worker(address, env=without)
    processes.worker(address, env=other)
    serial = distwri.invert(small_job(), tmp_path / "serial")

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(3)

        def a_small_one_joins(row):
            if row["iteration"] == 1:
                processes.worker(address, "--memory-limit", "500MB")
                client.wait_for_workers(4)

        run = distwri.invert(
            small_job(), tmp_path / "run", scheduler=client, on_iteration=a_small_one_joins
        )
    for reason in ("distwri is not installed there", "another version of", "may fill 0.3 GB"):
        assert caplog.text.count(reason) == 1
    assert_same_run(run, serial, 1e-11)


def test_an_adaptive_cluster_grows_and_a_busy_worker_is_not_lost(monkeypatch, caplog):
    def hold_the_lock(block):
        ctypes.PyDLL(None).sleep(3)  # as a library does that keeps Python's lock
        return [os.getpid()]

    monkeypatch.setenv("DISTWRI_SILENCE_SECONDS", "1")
    for name in ("OMP_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_", "PYTHONHASHSEED"):
        monkeypatch.setenv(name, "1")  # so that what the nanny sets is undone
    cluster = LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False}, silence_logs=logging.CRITICAL,
    )  # fmt: skip
    with (
        cluster,
        Client(cluster, set_as_default=False) as client,
        closing(DaskPool(client)) as pool,
    ):
        cluster.adapt(minimum=0, maximum=1)
        assert pool.place([StringIO()]).total(hold_the_lock) != [os.getpid()]
    assert "lost the worker" not in caplog.text
