"""Real schedulers, workers and services, on loopback, that a test may kill."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

import distwri
from tests.support import COMMAND, ROOT, wait_until

TOKEN = "a-token-for-tests"
BIN = Path(sys.executable).parent
PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# The service holds each job at one iteration until it is told to stop, so that none ends too soon.
HOLDING_SERVICE = """
from distwri.cli import main
from distwri.service.running import Running

report = Running.reach

def report_and_hold(running, row):
    report(running, row)
    if row["iteration"] == {iteration}:
        running.stop.wait()

Running.reach = report_and_hold
main()
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Processes:
    """Starts processes, and ends those and their children, and no others."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, *arguments, env=None, **options):
        log = self.folder / f"process-{len(self.started)}.log"
        environment = os.environ | {"DISTWRI_TOKEN": TOKEN, "PYTHONPATH": str(ROOT)} | (env or {})
        # A shell's background jobs inherit an ignored Ctrl-C.
        options.setdefault(
            "preexec_fn", lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
        )
        with log.open("w") as file:
            process = psutil.Popen(
                list(map(str, arguments)), stdout=file, stderr=subprocess.STDOUT, env=environment,
                cwd=self.folder, start_new_session=True, **options,
            )  # fmt: skip
        process.output = log.read_text
        self.started.append(process)
        return process

    def distwri(self, *arguments, **options):
        return self.start(*COMMAND, *arguments, **options)

    def scheduler(self, port, *arguments, **options):
        process = self.start(
            BIN / "dask", "scheduler", "--port", port, *PRIVATE, *arguments, **options
        )
        wait_until(lambda: "Scheduler at" in process.output())
        return process

    def worker(self, address, *arguments, **options):
        return self.start(
            BIN / "dask",
            "worker",
            address,
            "--nthreads",
            1,
            "--no-nanny",
            *PRIVATE,
            *arguments,
            **options,
        )

    def service(self, *arguments, port=0, hold_at=None, **options):
        program = COMMAND
        if hold_at is not None:
            program = [sys.executable, "-c", HOLDING_SERVICE.format(iteration=hold_at)]
        process = self.start(
            *program, "serve", "--root", self.folder / "root", "--port", port, *arguments, **options
        )
        process.url = wait_for_output(process, r"serving on (\S+)")[1]
        process.client = distwri.Client(process.url, TOKEN)
        return process

    def close(self):
        for process in self.started:
            with suppress(psutil.NoSuchProcess):
                for each in [process, *process.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()
            process.wait()


def http_client(service):
    """For its routes as they are, with the token."""
    headers = {"Authorization": f"Bearer {TOKEN}"}
    return httpx.Client(base_url=service.url, headers=headers, timeout=None)


def wait_for_output(process, pattern):
    wait_until(lambda: re.search(pattern, process.output()) or process.poll() is not None)
    found = re.search(pattern, process.output())
    assert found, process.output()
    return found


def cancel_and_fetch(client, job_id, out):
    """The run as it stands once its coordinator has stopped."""
    client.cancel(job_id)

    def has_stopped():
        with suppress(distwri.InputError):  # its first commit may still be on the way
            return client.fetch(job_id, out).state == "cancelled"

    wait_until(has_stopped)
    return distwri.open_run(out)
