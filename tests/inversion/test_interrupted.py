"""A coordinator that is killed, interrupted or out of disk."""

import os
import resource
import shutil
import signal
import sys

import pytest
import xarray

import distwri
from distwri.store import writer
from distwri.store.durable import DurableStore
from tests.processes import is_alive, wait_for_output
from tests.support import (
    assert_goes_on_undisturbed,
    assert_same_run,
    small_job,
    wait_until,
    with_settings,
    write_endless_job,
    write_small_job,
)

CHECKPOINT_EVERY_ITERATION = """
from distwri.cli import main
from distwri.store import writer

writer._MOST_WAITING, writer._PAUSE_SECONDS = 0, (0, 0)
"""
KILL_AT_WRITE = f"""{CHECKPOINT_EVERY_ITERATION}
import os, signal, sys
from distwri.store.durable import DurableStore

fatal_key, write = sys.argv.pop(), DurableStore.set

async def write_or_die(store, key, value):
    if key == fatal_key:
        await write(store, key, value[: len(value) // 2])
        os.kill(os.getpid(), signal.SIGKILL)
    await write(store, key, value)

DurableStore.set = write_or_die
main()
"""


def assert_resumes(job_file, store):
    job = distwri.load_job(job_file)
    assert distwri.open_run(store).state != "done"
    whole = distwri.invert(job, store.with_name("undisturbed.zarr"))
    assert_same_run(distwri.invert(job, store), whole)


@pytest.mark.slow
def test_a_store_resumes_from_after_any_write(tmp_path, monkeypatch):
    """A copy of the store after each write is what a kill at that moment would leave."""
    monkeypatch.setattr(writer, "_MOST_WAITING", 0)
    monkeypatch.setattr(writer, "_PAUSE_SECONDS", (0, 0))
    monkeypatch.setattr(os, "fsync", lambda _: None)  # a kill loses nothing that has been written
    job, write, keys = with_settings(small_job(), iterations=2), DurableStore.set, []

    async def write_and_copy(store, key, value):
        await write(store, key, value)
        keys.append(key)
        if not key.startswith(("history", "inputs")) or "/step/" in key or "/data/" in key:
            unfinished = shutil.ignore_patterns("*.partial")  # other writes are under way
            shutil.copytree(store.root, tmp_path / "copies" / str(len(keys)), ignore=unfinished)

    with monkeypatch.context() as patched:
        patched.setattr(DurableStore, "set", write_and_copy)
        whole = distwri.invert(job, tmp_path / "whole")
    copies = list((tmp_path / "copies").iterdir())
    assert len(copies) > 30
    for copy in copies:
        if rows := distwri.open_run(copy).rows:
            assert xarray.open_zarr(copy, group="history")["objective"].notnull().sum() == rows
        assert_same_run(distwri.invert(job, copy), whole)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["checkpoints/3/c/0", "models/velocity/c/3/0/0"])
def test_killed_inside_a_checkpoint(tmp_path, processes, key):
    job = write_small_job(tmp_path)
    arguments = ["invert", job, "--out", "run.zarr", "--workers", 0, key]
    assert (
        processes.start(sys.executable, "-c", KILL_AT_WRITE, *arguments).wait() == -signal.SIGKILL
    )
    killed = distwri.open_run(tmp_path / "run.zarr")
    assert (killed.state, killed.rows) == ("interrupted", 3)
    assert_resumes(job, tmp_path / "run.zarr")


@pytest.mark.slow
@pytest.mark.parametrize(("how", "workers"), [("killed", 1), ("ctrl-c", 2), ("terminated", 1)])
def test_a_stopped_command_leaves_no_process_and_resumes(tmp_path, processes, how, workers):
    job, store = write_endless_job(tmp_path), tmp_path / "run.zarr"
    process = processes.distwri("invert", job, "--out", store, "--workers", workers)
    wait_for_output(process, "iteration +3 ")
    children = process.children(recursive=True)
    assert len(children) > workers  # with the resource tracker
    with pytest.raises(distwri.InputError, match="another run"):
        distwri.invert(distwri.load_job(job), store)
    if how == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)  # a terminal signals the whole group
    else:
        process.send_signal(signal.SIGKILL if how == "killed" else signal.SIGTERM)
    status = process.wait()
    wait_until(lambda: not any(map(is_alive, children)))
    if how != "killed":
        assert (status, distwri.open_run(store).state) == (1, "cancelled")
        assert process.output().endswith("the same command resumes a run\n"), process.output()
        assert "Traceback" not in process.output()
        assert "lost the worker" not in process.output()
    assert_goes_on_undisturbed(distwri.load_job(job), store, tmp_path / "undisturbed.zarr")


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, processes):
    """A limit on the size of files makes writes fail part-way, as a full disk does."""
    job, store = write_small_job(tmp_path, "= 6", "= 40\nhistory = 40"), tmp_path / "run.zarr"
    distwri.invert(distwri.load_job(job), tmp_path / "undisturbed.zarr")  # the compiler's cache too

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    program = sys.executable, "-c", f"{CHECKPOINT_EVERY_ITERATION}main()"
    arguments = "invert", job, "--out", store, "--workers", 0
    process = processes.start(*program, *arguments, preexec_fn=limit)
    assert process.wait() == 1
    assert "cannot be written (File too large); its last checkpoint is intact" in process.output()
    assert 0 < distwri.open_run(store).rows < 20
    assert_resumes(job, store)
