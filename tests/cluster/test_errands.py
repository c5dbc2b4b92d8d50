"""Calls that reach the workers without tasks, and what Dask's tasks would have seen to."""

import os
import threading
import time
from contextlib import closing
from io import StringIO

import numpy as np
import pytest
from distributed import Client

import distwri
from distwri.cluster import courier
from distwri.cluster.dask_pool import DaskPool
from distwri.cluster.link import Probe
from distwri.cluster.relay import HANDLER
from distwri.errors import Cancelled
from tests.processes import free_port
from tests.support import wait_until


@pytest.fixture
def client(shared_pool):
    with Client(shared_pool(3).client.scheduler.address, set_as_default=False) as client:
        yield client


def marked_blocks(client, mark):
    def count(dask_worker):
        blocks = dask_worker.extensions["distwri"].blocks
        return sum(isinstance(each, StringIO) and each.getvalue() == mark for each in blocks)

    return sum(client.run(count).values())


@pytest.mark.parametrize("way", ["straight", "forbidden", "to nowhere", "to a stranger"])
def test_a_call_goes_through_the_scheduler_only_if_it_must(shared_pool, client, monkeypatch, way):
    scheduler, relayed = shared_pool(3).client.cluster.scheduler, []

    async def proxy(msg, worker):
        relayed.append(msg["op"])
        return await scheduler.proxy(msg, worker)

    monkeypatch.setitem(scheduler.handlers, "proxy", proxy)
    monkeypatch.setattr(courier, "_KNOCK_SECONDS", 0.1 if way == "to nowhere" else 100)
    ends = {"to nowhere": f"tcp://127.0.0.1:{free_port()}", "to a stranger": scheduler.address}
    connect = type(client.rpc).__call__
    monkeypatch.setattr(
        type(client.rpc),
        "__call__",
        lambda pool, address: connect(
            pool, ends.get(way, address) if pool is client.rpc else address
        ),
    )
    client.direct_to_workers = False if way == "forbidden" else None

    def fail(block):
        if block.getvalue() == "4":
            raise FileNotFoundError("no such shot")  # which is not a broken connection
        return 0

    model = np.arange(10.0**5)
    with closing(DaskPool(client)) as pool:
        placed = pool.place([StringIO(str(number)) for number in range(5)])
        with pytest.raises(FileNotFoundError, match="no such shot"):
            placed.total(fail)
        total = placed.total(lambda block: int(block.getvalue()) * model)
    np.testing.assert_array_equal(total, 10 * model)
    assert set(relayed) == (set() if way == "straight" else {HANDLER})


@pytest.mark.parametrize("error", [SystemExit, StopIteration])
def test_an_error_that_an_event_loop_cannot_carry_ends_only_the_call(client, error):
    def fail(block):
        raise error

    with closing(DaskPool(client)) as pool:
        placed = pool.place([StringIO() for _ in range(3)])
        with pytest.raises(RuntimeError, match=error.__name__):
            placed.total(fail)
        assert placed.total(lambda block: 1) == 3


def test_blocks_go_when_they_are_closed_or_their_coordinator_does(shared_pool, client):
    pool, observer = DaskPool(client), shared_pool(3).client
    first, second = (pool.place([StringIO(mark) for _ in range(4)]) for mark in ("one", "two"))
    assert first.total(lambda block: 1) == 4
    first.close()
    assert second.total(lambda block: 1) == 4
    assert (marked_blocks(observer, "one"), marked_blocks(observer, "two")) == (0, 4)
    client.close()
    wait_until(lambda: not marked_blocks(observer, "two"))


def test_blocks_are_sent_again_to_a_worker_that_another_call_gave_up(client, caplog):
    with closing(DaskPool(client)) as pool:
        placed = pool.place([StringIO() for _ in range(3)])
        before = placed.total(lambda block: [os.getpid()])
        pool.health.give_up_on(list(pool.health.healthy())[:1])
        assert placed.total(lambda block: [os.getpid()]) == before
    assert "lost the worker" not in caplog.text


def test_dask_does_not_take_a_worker_in_a_call_for_idle(shared_pool, client, tmp_path):
    scheduler = shared_pool(3).client.cluster.scheduler

    def wait_for_the_file(block):
        while not (tmp_path / "seen").exists():
            time.sleep(0.01)
        return 1

    def look():
        try:
            wait_until(lambda: not client.sync(client.scheduler.workers_to_close, n=3))
            kept.extend(scheduler.workers)
        finally:
            (tmp_path / "seen").touch()

    kept = []
    with closing(DaskPool(client)) as pool:
        (looker := threading.Thread(target=look)).start()
        assert pool.place([StringIO() for _ in range(3)]).total(wait_for_the_file) == 3
        looker.join()
    assert len(kept) == 3


@pytest.mark.parametrize("ending", [Cancelled, distwri.SolverError])
def test_members_stop_waiting_when_their_call_ends(client, tmp_path, ending):
    def wait_in_vain(team):
        if team.rank == 0:
            while not (tmp_path / "waiting").exists():
                time.sleep(0.01)
            if ending is not Cancelled:
                raise ending("failed")
            return
        try:
            (tmp_path / "waiting").touch()
            team.from_leader(None)
        finally:
            (tmp_path / "unwound").touch()

    class Stop:
        def is_set(self):
            return ending is Cancelled and (tmp_path / "waiting").exists()

    with closing(DaskPool(client, Stop())) as pool:
        with pytest.raises(ending):
            pool.place([Probe()]).total(wait_in_vain)
        wait_until((tmp_path / "unwound").exists)
