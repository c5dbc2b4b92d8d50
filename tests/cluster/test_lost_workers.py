"""Workers that die, hang, pause and join. The run must end where an undisturbed one does."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client
from distributed.core import Status

import distwri
from distwri.cluster import health
from distwri.physics.five_point import FivePoint
from tests.processes import free_port
from tests.support import assert_same_run, problem_of, small_job, wait_until, with_settings

pytestmark = pytest.mark.slow


def tripwired(problem, trigger, method, calls, fault):
    """Make a fault strike one worker, once, inside its nth call of the equation's method."""
    coordinator = os.getpid()

    @dataclass(frozen=True)
    class Tripwire(FivePoint):
        def second_derivative(self, model, direction):
            self.count("second_derivative")
            return FivePoint.second_derivative(self, model, direction)

        def matrix(self, model):
            self.count("matrix")
            return FivePoint.matrix(self, model)

        def count(self, name):
            if name != method or os.getpid() == coordinator:
                return
            self.__dict__["calls"] = self.__dict__.get("calls", 0) + 1
            if self.__dict__["calls"] == calls:
                try:
                    Path(trigger).touch(exist_ok=False)
                except FileExistsError:
                    return
                fault()

    sets = [
        replace(e, equation=Tripwire(e.equation.grid, e.frequency)) for e in problem.experiments
    ]
    return replace(problem, experiments=sets)


@pytest.fixture(scope="module")
def client(shared_processes):
    port = free_port()
    shared_processes.scheduler(port)
    with Client(f"tcp://127.0.0.1:{port}", set_as_default=False) as client:
        yield client


@pytest.fixture
def impatient(monkeypatch):
    """A slow worker may now be taken for a hung one too, which must not change the result."""
    monkeypatch.setenv("DISTWRI_SILENCE_SECONDS", "3")


@pytest.fixture
def workers(client, shared_processes):
    """Return a function that makes the number of live workers what it is asked for."""

    def statuses():
        known = client.scheduler_info(n_workers=-1)["workers"]
        return [worker["status"] for worker in known.values()]

    def scale(count):
        live = [p for p in shared_processes.started[1:] if p.poll() is None]
        for extra in live[count:]:
            extra.kill()
            extra.wait()
        live = live[:count] + [
            shared_processes.worker(client.scheduler.address) for _ in range(count - len(live))
        ]
        wait_until(lambda: statuses() == ["running"] * count)
        return live

    return scale


@pytest.fixture(scope="module")
def problem():
    return problem_of(with_settings(small_job(), optimizer="newton", iterations=4))


@pytest.fixture(scope="module")
def undisturbed(problem, tmp_path_factory):
    return distwri.invert(problem, tmp_path_factory.mktemp("undisturbed"))


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        ("matrix", lambda: os.kill(os.getpid(), signal.SIGKILL)),
        ("second_derivative", lambda: os.kill(os.getpid(), signal.SIGKILL)),
        ("matrix", lambda: os.kill(os.getpid(), signal.SIGSTOP)),
        ("matrix", lambda: threading.Event().wait()),
    ],
    ids=["killed in an evaluation", "killed among Hessian products", "frozen", "stuck in a call"],
)
@pytest.mark.usefixtures("impatient")
def test_a_worker_fails(tmp_path, caplog, client, workers, problem, undisturbed, method, fault):
    live = workers(2)

    def strike():
        (tmp_path / "struck").write_text(str(os.getpid()))
        fault()

    faulty = tripwired(problem, tmp_path / "struck", method, 3, strike)
    run = distwri.invert(faulty, tmp_path / "run", scheduler=client)
    (victim,) = [p for p in live if p.pid == int((tmp_path / "struck").read_text())]
    if victim.poll() is None:
        victim.kill()
        victim.wait()
    assert "lost the worker" in caplog.text
    assert_same_run(run, undisturbed, tolerance=1e-11)


def test_workers_that_join_get_a_share(tmp_path, client, workers, problem):
    problem = replace(problem, experiments=problem.experiments[:1])
    undisturbed = distwri.invert(problem, tmp_path / "undisturbed")
    workers(1)
    held = {}

    def observer(row):
        if row["iteration"] == 1:
            workers(3)
            time.sleep(health._FRESH_SECONDS)  # at least, until the workers are looked at again
        if row["iteration"] == 3:
            held.update(
                client.run(lambda dask_worker: len(dask_worker.extensions["distwri"].blocks))
            )

    run = distwri.invert(problem, tmp_path / "run", scheduler=client, on_iteration=observer)
    assert [count > 0 for count in held.values()] == [True] * 3
    assert_same_run(run, undisturbed, tolerance=1e-8)  # the sources are summed in other groups


@pytest.mark.usefixtures("impatient")
def test_a_late_reply_is_not_counted(tmp_path, caplog, client, workers, problem, undisturbed):
    """The frozen worker wakes and finishes its task after another has redone it."""
    frozen = workers(2)[0]
    (address,) = [address for address, pid in client.run(os.getpid).items() if pid == frozen.pid]

    def catch_up():
        """The worker has one thread, so a new task ends after the one that it missed."""
        client.submit(int, workers=[address], pure=False).result()

    def observer(row):
        if row["iteration"] == 1:
            frozen.suspend()
        if row["iteration"] == 2:
            frozen.resume()
            catch_up()

    run = distwri.invert(problem, tmp_path, scheduler=client, on_iteration=observer)
    assert "lost the worker" in caplog.text
    assert_same_run(run, undisturbed, tolerance=1e-11)


def test_a_worker_pauses(tmp_path, client, workers, problem, undisturbed):
    workers(2)
    paused = sorted(client.nthreads())[:1]

    def set_status(status, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or Dask would undo it
        dask_worker.status = status

    def observer(row):
        if row["iteration"] == 1:
            client.run(set_status, Status.paused, workers=paused)

    run = distwri.invert(problem, tmp_path, scheduler=client, on_iteration=observer)
    client.run(set_status, Status.running, workers=paused)
    assert_same_run(run, undisturbed, tolerance=1e-11)


def test_lost_multipliers_are_rebuilt(tmp_path, caplog, client, workers, problem):
    problem = replace(problem, inversion=problem.inversion.replace(method="augmented-lagrangian"))
    workers(2)
    with caplog.at_level("INFO", "distwri"):
        run = distwri.invert(
            problem,
            tmp_path / "run",
            scheduler=client,
            on_iteration=lambda row: row["iteration"] == 2 and workers(1),
        )
    assert "rebuilding the multipliers" in caplog.text
    assert_same_run(run, distwri.invert(problem, tmp_path / "undisturbed"), tolerance=1e-11)


def test_all_workers_go_and_one_comes_back(tmp_path, caplog, client, workers, problem, undisturbed):
    workers(2)

    def come_back():
        wait_until(lambda: "waiting for a worker" in caplog.text)
        workers(1)

    def observer(row):
        if row["iteration"] == 1:
            workers(0)
            thread.submit(come_back)

    with ThreadPoolExecutor(1) as thread:
        run = distwri.invert(problem, tmp_path, scheduler=client, on_iteration=observer)
    assert "waiting for a worker" in caplog.text
    assert_same_run(run, undisturbed, tolerance=1e-11)


def test_memory_stays_flat_over_many_evaluations_and_products(client, workers, shared_processes):
    watched = [psutil.Process(), shared_processes.started[0], *workers(1)]
    job = replace(
        small_job(),
        model=distwri.Model(2000 + 0 * small_job().model.values.repeat(5, 0).repeat(5, 1), 20),
    )
    job = replace(
        job, survey=job.survey.at_frequencies([5]), solver=distwri.Solver(engine="superlu")
    )
    sizes = []
    with distwri.Objective(job, scheduler=client) as objective:
        for count in range(1, 201):
            model = objective.start * (1 + 1e-6 * count)
            objective.hessian_product(model, objective.evaluate(model).gradient)
            if count in (50, 125, 200):
                sizes.append([process.memory_info().rss for process in watched])
    # A leak shows in both spans, where the heap's growing by a step shows in one.
    # Keeping one model for each call would add 4.5 MB to each; one factor for each, over 150 MB.
    assert np.diff(sizes, axis=0).min(axis=0).max() < 1.8e6, sizes
