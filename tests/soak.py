"""Kill workers, the coordinator and the scheduler at random, and compare where the runs end.

    python -m tests.soak --kills 100 --seed 0 [--moving]

One run follows another until the kills are used up. Two workers share each factorisation; or with
`--moving`, the apertures of a towed line whose records they read themselves.
"""

import argparse
import itertools
import random
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import distwri
from tests.processes import Processes, free_port
from tests.support import relative_error, wait_until, write_shared_job
from tests.towed_line import write_towed_job

VICTIMS = ["worker"] * 3 + ["coordinator", "scheduler"]
DURING_RECOVERY = 0.25  # of the kills; the others wait until the run makes progress again
LONGEST_DELAY = 0.4  # seconds, which is a few evaluations
ROUND_OFF = 1e-9  # of the model's change, since a run may go on with another split


class Deployment:
    """Whatever dies is started again, as a supervisor would do it."""

    def __init__(self, processes, job):
        self.processes, self.job, self.port = processes, job, free_port()
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.start_cluster()

    def start_cluster(self):
        self.scheduler = self.processes.scheduler(self.port)
        self.workers = [self.processes.worker(self.address) for _ in range(2)]
        wait_until(lambda: all("Registered to" in each.output() for each in self.workers))

    def start_run(self, store):
        self.store = store
        self.coordinator = self.processes.distwri(
            "invert", self.job, "--out", store, "--scheduler", self.address
        )

    def has_ended(self):
        status = self.coordinator.poll()
        assert status in (None, 0), self.coordinator.output()
        return status == 0

    def wait_for_progress(self):
        before = self.coordinator.output().count("iteration")
        wait_until(
            lambda: self.coordinator.output().count("iteration") > before or self.has_ended()
        )

    def kill(self, victim, choose):
        if victim == "worker":
            index = choose(range(len(self.workers)))
            end(self.workers[index])
            self.workers[index] = self.processes.worker(self.address)
            return
        end(self.scheduler if victim == "scheduler" else self.coordinator)
        if victim == "scheduler":
            self.coordinator.wait()
            for worker in self.workers:
                end(worker)
            self.start_cluster()
        assert "Traceback" not in self.coordinator.output(), self.coordinator.output()
        self.start_run(self.store)


def end(process):
    if process.poll() is None:
        process.kill()
    process.wait()


def soak(folder, kills, seed, moving=False, say=print):
    """Return how often each kind of process was killed."""
    job = write_towed_job(folder, 25) if moving else write_shared_job(folder, 25)
    chance, killed = random.Random(seed), Counter()
    expected = distwri.invert(distwri.load_job(job), folder / "undisturbed.zarr")
    start, rounds = expected.models[0].values, kills // len(VICTIMS) + 1
    victims = [each for _ in range(rounds) for each in chance.sample(VICTIMS, len(VICTIMS))][:kills]
    with closing(Processes(folder)) as processes:
        deployment = Deployment(processes, job)
        for number in itertools.takewhile(lambda _: victims, itertools.count(1)):
            deployment.start_run(folder / f"{number}.zarr")
            while victims:
                if chance.random() > DURING_RECOVERY:
                    deployment.wait_for_progress()
                time.sleep(chance.uniform(0, LONGEST_DELAY))
                if deployment.has_ended():
                    break
                killed[victims[0]] += 1
                deployment.kill(victims.pop(0), chance.choice)
            wait_until(deployment.has_ended)
            run = distwri.open_run(deployment.store)
            error = relative_error(run.velocity - start, expected.velocity - start)
            say(f"run {number} is off by {error:.0e}, after {killed.total()} kills in all")
            assert (run.state, run.rows) == ("done", expected.rows)
            assert error < ROUND_OFF
        assert any(
            ("apertures" if moving else "subtrees") in process.output()
            for process in processes.started
        )
    return killed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--moving", action="store_true")
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        killed = soak(Path(folder), options.kills, options.seed, options.moving)
    print(f"Every run ended at the undisturbed model. Killed: {dict(killed)}")


if __name__ == "__main__":
    main()
